package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// Certificate reads the gateway's certificate and key. It returns nil when TLS is off.
func (t TLS) Certificate() (*tls.Certificate, error) {
	if t.CertFile == "" {
		return nil, nil
	}
	certPEM, err := readFile("cert_file", t.CertFile)
	if err != nil {
		return nil, err
	}
	keyPEM, err := readFile("key_file", t.KeyFile)
	if err != nil {
		return nil, err
	}
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return nil, fmt.Errorf("cert_file and key_file are not a PEM certificate and its key: %w", err)
	}
	return &certificate, nil
}

// RootCAs returns the system's authorities and those in a ca_file. For no file it
// returns nil, which crypto/tls takes for the system's.
func RootCAs(caFile string) (*x509.CertPool, error) {
	if caFile == "" {
		return nil, nil
	}
	pem, err := readFile("ca_file", caFile)
	if err != nil {
		return nil, err
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(pem) {
		return nil, errors.New("ca_file holds no PEM certificate")
	}
	return roots, nil
}

// readFile names the key and not the path, where people sometimes paste a private key.
func readFile(key, path string) ([]byte, error) {
	content, err := os.ReadFile(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s cannot be read: %w", key, failure.Err)
	}
	return content, err
}
