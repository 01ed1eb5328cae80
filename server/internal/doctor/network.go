package doctor

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

// expiryNotice is how long before its end a certificate gets a warning.
const expiryNotice = 14 * 24 * time.Hour

// peerKeys are the keys that say how to reach a server. Timeout is "" if there is no such key.
type peerKeys struct{ url, ca, timeout string }

// unreached says which check a failure to talk to a server belongs to, and its cure. The check is "" for any other error.
func unreached(err error, keys peerKeys) (check string, _ cure) {
	_, unknownAuthority := errors.AsType[x509.UnknownAuthorityError](err)
	_, otherName := errors.AsType[x509.HostnameError](err)
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	_, unresolved := errors.AsType[*net.DNSError](err)
	network, _ := errors.AsType[*net.OpError](err)
	switch {
	case otherName:
		return "tls", cure{keys.url, "use a name that is in the server's certificate"}
	case unknownAuthority:
		return "tls", cure{keys.ca, "name a PEM file with the authority that signed the server's certificate"}
	case badCertificate:
		return "tls", cure{keys.url, "give the server there a valid certificate, and check this machine's clock"}
	case notTLS, errors.Is(err, http.ErrSchemeMismatch):
		return "tls", cure{keys.url, "the port does not speak TLS; use the one that does, or http://"}
	case network != nil && network.Op == "remote error":
		return "tls", cure{keys.url, "the server refused the handshake; it must have TLS 1.2 or later, and if an agent wants a client certificate, agents[].tls must be one that it trusts"}
	case unresolved:
		return "reachable", cure{keys.url, "use a host name that resolves from here"}
	case network != nil && network.Op == "dial":
		return "reachable", cure{keys.url, "start the server, or correct the host and the port"}
	case errors.Is(err, context.DeadlineExceeded) && keys.timeout != "":
		return "reachable", cure{keys.timeout, "raise it if the server is only slow; otherwise look for a firewall"}
	case errors.Is(err, context.DeadlineExceeded), network != nil:
		return "reachable", cure{keys.url, "check the scheme, the host and the port, and look for a firewall"}
	default:
		return "", cure{}
	}
}

// cureOr is the cure for a failure to talk to a server, or else other.
func cureOr(err error, keys peerKeys, other cure) cure {
	if check, c := unreached(err, keys); check != "" {
		return c
	}
	return other
}

// certificateAt returns the certificate of an https server, or nil. The gateway's client does not show it.
func certificateAt(ctx context.Context, address, caFile string) *x509.Certificate {
	server, badURL := url.Parse(address)
	roots, badFile := config.RootCAs(caFile)
	if badURL != nil || badFile != nil || server.Scheme != "https" {
		return nil
	}
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: defaultTimeout}, Config: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}}
	conn, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(server.Hostname(), cmp.Or(server.Port(), "443")))
	if err != nil {
		return nil
	}
	defer conn.Close()
	return conn.(*tls.Conn).ConnectionState().PeerCertificates[0]
}

func (s *section) checkExpiry(certificate *x509.Certificate, key string) {
	until, renew := certificate.NotAfter.UTC().Format(time.RFC3339), cure{key, "renew the certificate"}
	switch left := time.Until(certificate.NotAfter); {
	case left < 0:
		s.fail("tls", renew, "the certificate expired at %s", until)
	case left < expiryNotice:
		s.warn("tls", renew, "the certificate expires at %s", until)
	default:
		s.ok("tls", "the certificate is valid until %s", until)
	}
}

func wantsCredential(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden
}
