package egress

import (
	"crypto/x509"
	"net"
	"net/http"
)

// A stream that nobody reads buffers at most maxUnreadBytes.
const maxUnreadBytes, maxFrameBytes = 128 << 10, 16 << 10

// TrustedHTTP2 is Trusted for a server that speaks only HTTP/2, with TLS or without, as those of gRPC do.
func TrustedHTTP2(roots *x509.CertPool) http.RoundTripper {
	return newHTTP2Transport(roots, (&net.Dialer{Timeout: dialTimeout}).DialContext)
}

// HTTP2 is TrustedHTTP2 for requests that go through the guard.
func (g *Guard) HTTP2() http.RoundTripper {
	same := *g
	same.secure, same.plain = newHTTP2Transport(g.rules.Roots, g.dialer("https")), newHTTP2Transport(g.rules.Roots, g.dialer("http"))
	return guarded{Guard: &same}
}

func newHTTP2Transport(roots *x509.CertPool, dial dialFunc) *http.Transport {
	transport := newTransport(roots, dial)
	transport.DialContext = dial // there are no lines to count
	transport.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: maxUnreadBytes, MaxReadFrameSize: maxFrameBytes}
	transport.Protocols = new(http.Protocols)
	transport.Protocols.SetHTTP2(true)
	transport.Protocols.SetUnencryptedHTTP2(true)
	return transport
}
