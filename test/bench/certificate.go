package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"

	"github.com/sentinel/sentinel/test/harness"
)

// certificate serves the agent and every contender, and all of them verify it.
type certificate struct {
	file, keyFile  string
	server, client *tls.Config
}

func (b *bench) newCertificate() (*certificate, error) {
	public, private, err := harness.NewCertificate()
	if err != nil {
		return nil, err
	}
	pair, pairErr := tls.X509KeyPair(public, private)
	file, fileErr := b.write("cert.pem", string(public))
	keyFile, keyErr := b.write("key.pem", string(private))
	return &certificate{
		file: file, keyFile: keyFile,
		server: &tls.Config{Certificates: []tls.Certificate{pair}, NextProtos: []string{"http/1.1"}}, client: trusting(public),
	}, errors.Join(pairErr, fileErr, keyErr)
}

func trusting(certificatePEM []byte) *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certificatePEM)
	return &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"}
}
