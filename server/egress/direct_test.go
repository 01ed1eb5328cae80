//go:build unix

package egress

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	fine   = "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nfine"
	forged = "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nforged"
)

// parrot is a server that answers each request with its body, or with the text under that name.
type parrot struct {
	client *http.Client
	url    string
	conns  chan net.Conn // as they are accepted
	ended  chan struct{} // one for each that has ended
}

func newParrot(t *testing.T, named map[string]string) *parrot { return newParrotAt(t, "http", named) }

// eachScheme runs a test with TLS and without.
func eachScheme(t *testing.T, name string, test func(t *testing.T, scheme string)) {
	for _, scheme := range []string{"http", "https"} {
		t.Run(name+" over "+scheme, func(t *testing.T) { test(t, scheme) })
	}
}

func newParrotAt(t *testing.T, scheme string, named map[string]string) *parrot {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	h.Must(t, err)
	p := &parrot{Trusted(nil), scheme + "://" + listener.Addr().String(), make(chan net.Conn, 8), make(chan struct{}, 8)}
	if scheme == "https" {
		dir := t.TempDir()
		p.client = Trusted(h.WriteCertificate(t, dir))
		pair, err := tls.LoadX509KeyPair(filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"))
		h.Must(t, err)
		listener = tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{pair}, DynamicRecordSizingDisabled: true})
		p.client.Transport.(*transport).onlyHTTP1.Store(listener.Addr().String(), true)
	}
	t.Cleanup(func() { p.client.CloseIdleConnections(); _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			p.conns <- conn
			go p.serve(conn, named)
		}
	}()
	return p
}

func (p *parrot) serve(conn net.Conn, named map[string]string) {
	in := bufio.NewReader(conn)
	for req, err := http.ReadRequest(in); err == nil; req, err = http.ReadRequest(in) {
		body, _ := io.ReadAll(req.Body)
		answer, ok := named[string(body)]
		if !ok {
			answer = string(body)
		}
		_, _ = io.WriteString(conn, answer)
	}
	_ = conn.Close()
	p.ended <- struct{}{}
}

func (p *parrot) post(ctx context.Context, body string) (*http.Response, error) {
	req, _ := http.NewRequestWithContext(ctx, http.MethodPost, p.url, strings.NewReader(body))
	return p.client.Do(req)
}

// ask returns the answer's body, or the error.
func (p *parrot) ask(ctx context.Context, body string) string {
	resp, err := p.post(ctx, body)
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err != nil {
		return err.Error()
	}
	return string(answer)
}

func TestAConnectionServesAgainOnlyAfterACleanAnswer(t *testing.T) {
	named := map[string]string{"huge": "HTTP/1.1 200 OK\r\nX: " + strings.Repeat("x", maxHeaderBytes) + "\r\nContent-Length: 0\r\n\r\n"}
	// The reader's buffer ends with the first answer, so TLS is left with the second.
	full := "HTTP/1.1 200 OK\r\nContent-Length: 4055\r\n\r\n" + strings.Repeat("x", 4055)
	h.Equal(t, "the length of a full buffer", len(full), bufio.NewReader(nil).Size())
	for name, c := range map[string]struct {
		answer, want string
		conns        int
	}{
		"a length":            {fine, "fine", 1},
		"chunks and trailer":  {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nfine\r\n0\r\nX: y\r\n\r\n", "fine", 1},
		"an interim answer":   {"HTTP/1.1 103 Early Hints\r\n\r\n" + fine, "fine", 1},
		"a goodbye":           {strings.Replace(fine, "\r\n", "\r\nConnection: close\r\n", 1), "fine", 2},
		"a second answer":     {fine + forged, "fine", 2},
		"one past the buffer": {full + forged, "xxxx", 2},
		"another protocol":    {"HTTP/1.1 101 Switching Protocols\r\n\r\n", "", 2},
		"a broken chunk":      {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n", "invalid byte", 2},
		"garbage":             {"garbage\r\n\r\n", "malformed", 2},
		"only interim ones":   {strings.Repeat("HTTP/1.1 100 Continue\r\n\r\n", maxInterim) + fine, errEndlessHeaders.Error(), 2},
		"endless headers":     {"huge", errEndlessHeaders.Error(), 2},
	} {
		eachScheme(t, name, func(t *testing.T, scheme string) {
			p := newParrotAt(t, scheme, named)
			h.Contains(t, p.ask(t.Context(), c.answer), c.want)
			h.Equal(t, "the next answer", p.ask(t.Context(), fine), "fine")
			h.Equal(t, "connections", len(p.conns), c.conns)
		})
	}
}

func TestAConnectionThatStirredWhileIdleIsNotUsed(t *testing.T) {
	for name, stir := range map[string]func(net.Conn){
		"the server hung up": func(conn net.Conn) { _ = conn.Close() },
		"the server spoke":   func(conn net.Conn) { _, _ = io.WriteString(conn, forged) },
	} {
		eachScheme(t, name, func(t *testing.T, scheme string) {
			p := newParrotAt(t, scheme, nil)
			p.ask(t.Context(), fine)
			stir(<-p.conns)
			_, _ = p.client.Transport.(*transport).idle.waiting[0].socket.Read(make([]byte, 1)) // until that has arrived
			h.Equal(t, "the next answer", p.ask(t.Context(), fine), "fine")
		})
	}
}

func TestAnAnswerThatIsLeftUnreadEndsItsConnection(t *testing.T) {
	p := newParrot(t, nil)
	resp, err := p.post(t.Context(), strings.TrimSuffix(fine, "fine"))
	h.Must(t, err)
	h.Must(t, resp.Body.Close())
	<-p.ended
	_, err = resp.Body.Read(make([]byte, 1))
	h.Equal(t, "a later read", errors.Is(err, http.ErrBodyReadAfterClose), true)
}

func TestTheContextEndsACallWithItsCause(t *testing.T) {
	for _, unfinished := range []string{"HTTP/1.1 200 OK\r\n", strings.TrimSuffix(fine, "ne")} {
		p := newParrot(t, nil)
		ctx, cancel := context.WithTimeoutCause(t.Context(), 200*time.Millisecond, errors.New("too slow"))
		h.Contains(t, p.ask(ctx, unfinished), "too slow")
		cancel()
		<-p.ended
	}
}

func TestWhatOnlyTheGeneralTransportDoesIsLeftToIt(t *testing.T) {
	for name, change := range map[string]func(*http.Request){
		"":                                      func(*http.Request) {},
		"TLS to a server that may speak HTTP/2": func(r *http.Request) { r.URL.Scheme = "https" },
		"a long body":                           func(r *http.Request) { r.ContentLength = maxDirectBody + 1 },
		"a name":                                func(r *http.Request) { r.URL.Host = "bücher.example" },
	} {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://agent.example", strings.NewReader("{}"))
		change(req)
		h.Equal(t, "direct with "+name, new(transport).goesDirect(req), name == "")
	}
}

func TestTLSKeepsHTTP2AndResumesSessions(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = fmt.Fprint(w, r.ProtoMajor == 2, r.TLS.DidResume)
		}))
		server.EnableHTTP2 = http2
		server.StartTLS()
		defer server.Close()
		roots := x509.NewCertPool()
		roots.AddCert(server.Certificate())
		p := &parrot{client: Trusted(roots), url: server.URL}
		defer p.client.CloseIdleConnections()
		h.Equal(t, "the first call", p.ask(t.Context(), "{}"), fmt.Sprint(http2, false))
		p.client.CloseIdleConnections()
		h.Equal(t, "a new connection", p.ask(t.Context(), "{}"), fmt.Sprint(http2, true))
		h.Equal(t, "it was direct", len(p.client.Transport.(*transport).idle.waiting) == 1, !http2)

		stranger := &parrot{client: Trusted(x509.NewCertPool()), url: server.URL}
		stranger.client.Transport.(*transport).onlyHTTP1.Store(server.Listener.Addr().String(), true)
		h.Contains(t, stranger.ask(t.Context(), "{}"), "unknown authority")
	}
}

func TestAServerThatHasComeToSpeakOnlyHTTP2LosesNoCall(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }))
	server.EnableHTTP2, server.TLS = true, &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if !slices.Contains(hello.SupportedProtos, "h2") {
			return nil, errors.New("only HTTP/2")
		}
		return nil, nil
	}}
	server.StartTLS()
	defer server.Close()
	p := &parrot{client: Trusted(server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs), url: server.URL}
	defer p.client.CloseIdleConnections()
	p.client.Transport.(*transport).onlyHTTP1.Store(server.Listener.Addr().String(), true)
	h.Equal(t, "the answer", p.ask(t.Context(), "the body"), "the body")
}
