package egress

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"time"
)

const (
	// addressTimeout is what one of several addresses gets, so that the next has its turn.
	addressTimeout = 3 * time.Second
	// Callers choose the hosts, so a limit for each host would bound nothing.
	maxIdleConns = 1024
)

// Caps bound one call of a guard's client.
type Caps struct {
	// Timeout covers the whole call and the reading of its body. Zero leaves that to the request's context.
	Timeout time.Duration
	// MaxBody is where reading the answer fails with ErrTooLarge. Zero is for streams, and sets no cap.
	MaxBody int64
	// Redirects is how many are followed. With zero, a redirect is the answer.
	Redirects int
}

// Client returns a client whose every request, redirected or not, goes through the guard.
func (g *Guard) Client(caps Caps) *http.Client {
	return &http.Client{
		Transport:     guarded{g, caps.MaxBody},
		Timeout:       caps.Timeout,
		CheckRedirect: caps.checkRedirect,
	}
}

func (c Caps) checkRedirect(next *http.Request, via []*http.Request) error {
	switch {
	case c.Redirects == 0:
		return http.ErrUseLastResponse
	case len(via) > c.Redirects:
		return blocked("too many redirects")
	case via[len(via)-1].URL.Scheme == "https" && next.URL.Scheme != "https":
		return blocked("a redirect leaves https")
	}
	// Any other header may be a credential, and so may the URL in Referer.
	maps.DeleteFunc(next.Header, func(name string, _ []string) bool {
		return name != "Accept" && name != "Content-Type" && name != "User-Agent"
	})
	return nil
}

type guarded struct {
	*Guard
	maxBody int64
}

func (t guarded) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := t.CheckLiteral(req.URL); err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	transport := t.secure
	if req.URL.Scheme == "http" {
		transport = t.plain
	}
	resp, err := roundTrip(transport, req)
	if err == nil && t.maxBody > 0 {
		resp.Body = &cappedBody{ReadCloser: resp.Body, limit: t.maxBody}
	}
	return resp, err
}

func (t guarded) CloseIdleConnections() {
	t.secure.CloseIdleConnections()
	t.plain.CloseIdleConnections()
}

func (g *Guard) dialer(scheme string) dialFunc {
	return func(ctx context.Context, _, address string) (net.Conn, error) { return g.dial(ctx, scheme, address) }
}

func (g *Guard) newTransport(scheme string) *http.Transport {
	transport := newTransport(g.rules.Roots, g.dialer(scheme))
	transport.MaxIdleConns = maxIdleConns
	return transport
}

// dial connects to the very addresses that it checked, so a second DNS answer cannot slip in.
func (g *Guard) dial(ctx context.Context, scheme, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	number, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return nil, err
	}
	port := uint16(number)
	addrs, err := g.addresses(ctx, scheme, host)
	if err != nil {
		return nil, err
	}
	at := func(addr netip.Addr) netip.AddrPort { return netip.AddrPortFrom(addr.Unmap(), port) }
	for _, addr := range addrs[:len(addrs)-1] {
		turn, cancel := context.WithTimeout(ctx, addressTimeout)
		conn, err := g.rules.Dial(turn, at(addr))
		cancel()
		if err == nil || ctx.Err() != nil {
			return conn, err
		}
	}
	return g.rules.Dial(ctx, at(addrs[len(addrs)-1]))
}

type cappedBody struct {
	io.ReadCloser
	limit, read int64
}

func (b *cappedBody) Read(p []byte) (n int, err error) {
	if b.read <= b.limit {
		n, err = b.ReadCloser.Read(p[:min(int64(len(p)), b.limit-b.read+1)])
		b.read += int64(n)
	}
	if b.read > b.limit {
		return max(n-1, 0), fmt.Errorf("%w: over %d bytes", ErrTooLarge, b.limit)
	}
	return n, err
}
