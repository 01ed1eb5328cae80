package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// Server reads the files into what the listener serves with. It returns nil when TLS is off.
func (t TLS) Server() (*tls.Config, error) {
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
	server := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{certificate}, NextProtos: []string{"h2", "http/1.1"}}
	if t.ClientCAFile == "" {
		return server, nil
	}
	authorities, err := readFile("client_ca_file", t.ClientCAFile)
	server.ClientAuth, server.ClientCAs = tls.VerifyClientCertIfGiven, x509.NewCertPool()
	if err == nil && !server.ClientCAs.AppendCertsFromPEM(authorities) {
		err = errors.New("client_ca_file holds no PEM certificate")
	}
	return server, err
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
