package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/sentinel/sentinel/test/ports"
)

// FreePort is a loopback port that nothing listens on, and that is the test's own until it ends.
func FreePort(t testing.TB) string {
	t.Helper()
	reserved, err := ports.Reserve()
	Must(t, err)
	t.Cleanup(reserved.Release)
	return reserved.Port
}

// NewUnstartedServer is for a server that the test may close early. Its port stays
// the test's own, so a gateway that keeps calling there reaches no other test's server.
func NewUnstartedServer(t testing.TB, handler http.Handler) *httptest.Server {
	t.Helper()
	reserved, listener, err := ports.Listen()
	Must(t, err)
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: handler}}
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
		reserved.Release()
	})
	return server
}

// WriteCertificate writes a new self-signed cert.pem and key.pem for 127.0.0.1 into dir.
func WriteCertificate(t testing.TB, dir string) *x509.CertPool {
	t.Helper()
	certificate, key, err := NewCertificate()
	Must(t, err)
	WriteFile(t, dir, "key.pem", string(key))
	WriteFile(t, dir, "cert.pem", string(certificate))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certificate)
	return roots
}

// NewCertificate returns a self-signed certificate for 127.0.0.1 and its key, as PEM.
func NewCertificate() (certificatePEM, keyPEM []byte, _ error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), err
}
