package harness

import (
	"bufio"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// Response is an answer from the gateway. Its JSON is the decoded body.
type Response struct {
	JSON
	Status int
	Header http.Header
	Body   string
	// TraceID is the trace in which the request was sent.
	TraceID string
}

// Want fails the test unless the answer has status and, if given, that error.reason.
func (r *Response) Want(t testing.TB, status int, reason ...string) *Response {
	t.Helper()
	if r.Status != status || len(reason) > 0 && r.Text("error", "reason") != reason[0] {
		t.Fatalf("got HTTP %d %s, want %d %v", r.Status, r.Body[:min(len(r.Body), 2000)], status, reason)
	}
	return r
}

// Bearer is the header line for a token.
func Bearer(token string) string { return "Authorization: Bearer " + token }

// RPC is a JSON-RPC call with the numeric id 1, which is never a nonce.
func RPC(method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}`, method, params)
}

// Message is the params of a send with a new messageId. Each of fields is `"name":value`, for the message.
func Message(text string, fields ...string) string {
	return fmt.Sprintf(`{"message":{%s}}`, strings.Join(append([]string{fmt.Sprintf(
		`"kind":"message","messageId":%q,"role":"user","parts":[{"kind":"text","text":%q}]`, rand.Text(), text)}, fields...), ","))
}

// Send is a 0.3 message/send.
func Send(text string) string { return RPC("message/send", Message(text)) }

// Get fetches path. Each of headers is "Name: value".
func (g *Gateway) Get(path string, headers ...string) *Response {
	g.t.Helper()
	return g.Do(http.MethodGet, path, nil, headers...)
}

// Post sends body as JSON, unless headers name another type; "Content-Type:" sends none.
func (g *Gateway) Post(path, body string, headers ...string) *Response {
	g.t.Helper()
	return g.Do(http.MethodPost, path, strings.NewReader(body), headers...)
}

// Do sends any request, with path exactly as it is written.
func (g *Gateway) Do(method, path string, body io.Reader, headers ...string) *Response {
	g.t.Helper()
	stream := g.Open(method, path, body, headers...)
	defer stream.Close()
	stream.Body = stream.Rest()
	stream.JSON = ParseJSON(stream.Body)
	return stream.Response
}

// Stream is an answer whose body is still arriving.
type Stream struct {
	*Response
	t      testing.TB
	body   io.Closer
	reader *bufio.Reader
}

// Open is Do, but returns once the headers have come.
func (g *Gateway) Open(method, path string, body io.Reader, headers ...string) *Stream {
	g.t.Helper()
	req, err := http.NewRequestWithContext(g.t.Context(), method, g.URL+path, body)
	Must(g.t, err)
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ":")
		req.Header.Add(name, strings.TrimSpace(value))
	}
	req.Host = req.Header.Get("Host")
	if types, named := req.Header["Content-Type"]; !named && body != nil {
		req.Header.Set("Content-Type", "application/json")
	} else if named && types[0] == "" {
		req.Header.Del("Content-Type")
	}
	if req.Header.Get("Traceparent") == "" {
		trace := make([]byte, 16)
		_, _ = rand.Read(trace)
		req.Header.Set("Traceparent", "00-"+hex.EncodeToString(trace)+"-00f067aa0ba902b7-01")
	}
	resp, err := g.Client.Do(req)
	Must(g.t, err)
	stream := &Stream{
		Response: &Response{Status: resp.StatusCode, Header: resp.Header, TraceID: strings.Split(req.Header.Get("Traceparent"), "-")[1]},
		t:        g.t, body: resp.Body, reader: bufio.NewReader(resp.Body),
	}
	g.t.Cleanup(stream.Close)
	return stream
}

// OpenStream posts body and expects an event stream.
func (g *Gateway) OpenStream(path, body string, headers ...string) *Stream {
	g.t.Helper()
	stream := g.Open(http.MethodPost, path, strings.NewReader(body), headers...)
	if stream.Header.Get("Content-Type") != "text/event-stream" {
		g.t.Fatalf("got HTTP %d %s, want a stream", stream.Status, stream.Rest())
	}
	return stream
}

// Line waits for the next line that starts with prefix, and returns what follows it.
func (s *Stream) Line(prefix string) string {
	s.t.Helper()
	for {
		line, err := s.reader.ReadString('\n')
		Must(s.t, err)
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			return strings.TrimSpace(rest)
		}
	}
}

// Event waits for the next event's data.
func (s *Stream) Event() JSON {
	s.t.Helper()
	return ParseJSON(s.Line("data:"))
}

// Rest reads to the end.
func (s *Stream) Rest() string {
	s.t.Helper()
	rest, err := io.ReadAll(s.reader)
	Must(s.t, err)
	return string(rest)
}

// Close leaves the stream.
func (s *Stream) Close() { _ = s.body.Close() }
