package egress

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
)

// TrustedHTTP2As is TrustedAs for a server that speaks only HTTP/2, with TLS or without, as those of gRPC do.
func TrustedHTTP2As(roots *x509.CertPool, own *tls.Certificate) http.RoundTripper {
	return newGRPCTransport(roots, own, (&net.Dialer{Timeout: dialTimeout}).DialContext)
}

// HTTP2 is TrustedHTTP2As for requests that go through the guard.
func (g *Guard) HTTP2() http.RoundTripper {
	same := *g
	same.secure, same.plain = newGRPCTransport(g.rules.Roots, nil, g.dialer("https")), newGRPCTransport(g.rules.Roots, nil, g.dialer("http"))
	return guarded{Guard: &same}
}
