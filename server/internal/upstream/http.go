package upstream

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"net/url"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/internal/credential"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/registry"
)

// sendHTTP sends the call's own bytes, over JSON-RPC or REST.
func sendHTTP(ctx context.Context, req Request) (*Response, error) {
	target, err := req.Agents.Target(req.Agent, req.Call)
	if err != nil {
		return nil, &UnsentError{err}
	}
	req.Record.BeginUpstream(req.Call.HTTPMethod, target)
	out, large := httpRequest(req, target)
	resp, err := req.Agent.Do(out.WithContext(ctx))
	if err == nil && req.Call.Binding == a2a.JSONRPC {
		if next := req.Agents.SlashRedirect(req.Agent, target, resp); next != nil { // the agent's router has answered, and nothing has run
			_ = resp.Body.Close()
			req.Header = req.Header.Clone() // the transport may still be reading the first request
			out, large = httpRequest(req, next)
			resp, err = req.Agent.Do(out.WithContext(ctx))
		}
	}
	if err != nil {
		return nil, unsentIfSo(ctx, req, err)
	}
	req.Record.UpstreamAnswered(resp.StatusCode)
	if err := checkAnswer(resp); err != nil {
		return nil, errors.Join(err, resp.Body.Close())
	}
	return &Response{
		Status: resp.StatusCode, Header: resp.Header, Streams: isEventStream(resp.Header.Get("Content-Type")),
		Body: &httpBody{ctx: ctx, resp: resp, memory: req.Memory}, RequestDropped: large != nil && large.drop(),
	}, nil
}

// httpRequest also returns the body, if that is large.
func httpRequest(req Request, target *url.URL) (out *http.Request, large *requestBody) {
	out = &http.Request{Method: req.Call.HTTPMethod, URL: target, Host: target.Host, Header: req.Header}
	if _, named := out.Header["User-Agent"]; !named {
		out.Header["User-Agent"] = nil // or Go would add its own
	}
	if out.Method == http.MethodPost {
		out.Header["Content-Type"] = []string{"application/json"}
	}
	out.Header["Accept-Encoding"] = []string{"identity"}
	if body := req.Call.Body; len(body) > 0 {
		out.ContentLength = int64(len(body))
		if len(body) > SmallBody {
			large = &requestBody{data: body}
			out.GetBody = large.open
		} else { // net/http writes a bytes.Reader together with the headers
			out.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		}
		out.Body, _ = out.GetBody()
	}
	return out, large
}

// unsentIfSo makes an UnsentError of a failure that came before the agent saw anything.
func unsentIfSo(ctx context.Context, req Request, err error) error {
	if failed, ok := errors.AsType[*credential.Error](err); ok {
		return &UnsentError{failed.Refusal}
	}
	instanceRefused := req.Agent.InstanceID() != "" && errors.Is(err, egress.ErrHandshake)
	switch {
	case errors.Is(err, egress.ErrBlocked):
		req.Agent.Suspect()
		return &UnsentError{&refusal.Error{
			Reason: refusal.SSRFBlocked, Message: registry.BlockedMessage, Hint: "Ask the agent's owner to correct its endpoint_url", Cause: err,
		}}
	case (neverConnected(err) || instanceRefused) && ctx.Err() == nil:
		req.Agent.Suspect()
		return &UnsentError{refusal.Caused(refusal.AgentUnavailable, err)}
	default:
		return err
	}
}

// neverConnected reports whether err shows that the agent saw nothing of the call.
func neverConnected(err error) bool {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return true
	}
	if errors.Is(err, egress.ErrUnresolved) {
		return true
	}
	network, ok := errors.AsType[*net.OpError](err)
	return ok && network.Op == "dial"
}

func checkAnswer(resp *http.Response) error {
	if class := resp.StatusCode / 100; class != 2 && class != 4 && class != 5 {
		return fmt.Errorf("the agent answered HTTP %d: its card should name the very URL that takes calls; correct it, or set agents[].call_path", resp.StatusCode)
	}
	if coding := resp.Header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return fmt.Errorf("the agent answered with Content-Encoding %q, which was not offered", coding)
	}
	return nil
}

func isEventStream(contentType string) bool {
	if contentType == "application/json" {
		return false
	}
	media, _, _ := mime.ParseMediaType(contentType)
	return media == "text/event-stream"
}

// httpBody reads a JSON answer, or server-sent events.
type httpBody struct {
	ctx    context.Context
	resp   *http.Response
	memory *inflight.Reservation
	events *a2a.EventReader // nil until the first event is asked for
	// beforeWait is that of the present Next.
	beforeWait func() error
}

func (b *httpBody) Answer() ([]byte, error) {
	length := b.resp.ContentLength
	if b.resp.Body == http.NoBody {
		length = 0
	}
	answer, _, err := b.memory.ReadAll(b.ctx, inflight.Body{Source: b.resp.Body, Length: length, Limit: MaxAnswerSize, Copies: 1})
	if errors.Is(err, inflight.ErrTooLarge) {
		return nil, fmt.Errorf("%w: over %d bytes", err, MaxAnswerSize)
	}
	return answer, err
}

func (b *httpBody) Next(beforeWait func() error) (a2a.Event, error) {
	if b.beforeWait = beforeWait; b.events == nil {
		b.events = a2a.NewEventReader(b)
		b.events.ReserveWith(func(bytes int64) error { return b.memory.Reserve(b.ctx, bytes) })
	}
	return b.events.Next()
}

// Read is for the event reader, which comes here only when it has used up what it has read.
func (b *httpBody) Read(p []byte) (int, error) {
	if err := b.beforeWait(); err != nil {
		return 0, err
	}
	return b.resp.Body.Read(p)
}

func (b *httpBody) Close() error { return b.resp.Body.Close() }
