// Package egress makes every outbound HTTP client.
//
// No client skips a certificate check, reads a proxy from the environment or
// follows a redirect unchecked, and every read of a whole body has a cap. A URL
// that a caller or a card supplied goes through a Guard, which connects only to
// addresses that it has checked. A POST that a server may have read is never sent twice.
package egress

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"time"
)

const (
	dialTimeout = 10 * time.Second
	// idleTimeout is when http.Transport closes an unused connection, and how often idleConns looks for stale ones.
	// It is under the five seconds after which some HTTP/2 servers hang up unannounced.
	idleTimeout = 4 * time.Second
	// maxReuseWindow is just under the minute after which common load balancers forget a connection.
	maxReuseWindow = 55 * time.Second
	// maxSessions TLS sessions are kept by each client, so that a new connection can resume one.
	maxSessions      = 32
	idleConnsPerHost = 256
	maxHeaderBytes   = 256 << 10
	// An HTTP/2 connection that has been silent for pingAfter gets a ping, and is closed if that is not answered.
	pingAfter, pingTimeout = 5 * time.Second, 5 * time.Second
)

// ErrTooLarge reports a body that goes on past its cap.
var ErrTooLarge = errors.New("the body is too large")

// Trusted returns a client for URLs from the operator's own configuration, which
// may be private. Nil roots are the system's. The request's context bounds a call.
func Trusted(roots *x509.CertPool) *http.Client { return TrustedAs(roots, nil) }

// TrustedAs is Trusted with a client certificate, which may be nil.
func TrustedAs(roots *x509.CertPool, own *tls.Certificate) *http.Client {
	general := newTransport(roots, (&net.Dialer{Timeout: dialTimeout}).DialContext)
	present(general.TLSClientConfig, own)
	return &http.Client{
		Transport:     &transport{general: general},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// present sends own whichever authorities the server names, since some name none of those that they trust.
func present(config *tls.Config, own *tls.Certificate) {
	if own != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own, nil }
	}
}

func newTransport(roots *x509.CertPool, dial dialFunc) *http.Transport {
	transport := &http.Transport{
		TLSClientConfig:        &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12, ClientSessionCache: tls.NewLRUClientSessionCache(maxSessions)},
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    idleConnsPerHost,
		IdleConnTimeout:        idleTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: pingAfter, PingTimeout: pingTimeout},
	}
	dialWith(transport, dial)
	return transport
}

// ReadAll reads r to its end, or fails with ErrTooLarge past limit bytes.
func ReadAll(r io.Reader, limit int64) ([]byte, error) {
	body, err := io.ReadAll(&cappedBody{ReadCloser: io.NopCloser(r), limit: limit})
	if err != nil {
		return nil, err
	}
	return body, nil
}
