package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// The loads that try to exhaust the gateway's memory, in bytes.
const (
	hostileBody   = 9_900_000
	hostileAnswer = 60 * megabyte
)

// hostileConfig has the default limits. Its Rego reads a field of each call.
func (b *bench) hostileConfig(address, policyDir string) string {
	_, port, _ := net.SplitHostPort(address)
	return fmt.Sprintf(`listen: {port: %s, trusted_proxies: [127.0.0.1]}
agents: [{name: bench, url: 'http://%s%s'}, {name: large, url: 'http://%[2]s%[4]s'}]
logging: {level: error, audit: {output: audit.log}}
security:
  auth: {mode: jwt, schemes: [{jwt: {issuer: '%s', audience: %s, jwks_url: 'http://%[2]s/jwks'}}]}
  policy_dir: '%[7]s'
`, port, b.agent.address, messagePath, largePath, issuerName, audience, policyDir)
}

// hostile runs the hungriest loads together, while a well-behaved caller must be served.
func (b *bench) hostile() error {
	rule, err := b.write("tier.rego", "package sentinel.custom\n\ndeny contains \"free\" if input.request.params.metadata.tier == \"free\"\n")
	if err != nil {
		return err
	}
	gateway, err := b.start(func(address string) ([]string, error) {
		file, err := b.write("sentinel.yaml", b.hostileConfig(address, filepath.Dir(rule)))
		return []string{b.binary, "serve", "--config", file}, err
	})
	if err != nil {
		return err
	}
	if err := b.callOnce(gateway); err != nil {
		return err
	}
	send := func(text, more string) []byte {
		return []byte(`{"jsonrpc":"2.0","id":1,"method":"message/send","params":{` + more + `"message":{"parts":[{"text":"` + text + `"}]}}}`)
	}
	stranger := func(n int) string { return fmt.Sprintf("X-Forwarded-For: 203.0.113.%d\r\n", n%3) }
	verified := func(first, callers int) func(int) string {
		return func(n int) string { return b.issuer.headers(callerNumber(first+n%callers), "EdDSA") }
	}
	largeText := send(strings.Repeat("x", hostileBody), "")
	var (
		all     sync.WaitGroup
		served  atomic.Int64
		refused atomic.Int64
	)
	failures := make(chan error, 1)
	for _, load := range []struct {
		calls   int
		path    string
		headers func(n int) string
		body    []byte
	}{
		{150, gatewayPath, stranger, largeText},
		{19, "/agents/large/", verified(1, 1), send("hi", "")},
		{20, gatewayPath, verified(100, 20), largeText},
		{4, gatewayPath, verified(2, 1), send("hi", `"metadata":{"tier":"gold","more":[`+strings.Repeat("{},", 3*megabyte)+`{}]},`)},
	} {
		for n := range max(load.calls/b.shrink, 1) {
			all.Go(func() {
				switch status, err := post(gateway.address, load.path, load.headers(n), load.body); status {
				case http.StatusOK:
					served.Add(1)
				case http.StatusUnauthorized, http.StatusTooManyRequests, http.StatusServiceUnavailable:
					refused.Add(1)
				default:
					select {
					case failures <- errors.Join(fmt.Errorf("got status %d", status), err):
					default:
					}
				}
			})
		}
	}
	go func() {
		all.Wait()
		close(failures)
	}()
	for pace := time.Tick(1200 * time.Millisecond); ; { // within the default limit on sends
		if err := b.callOnce(gateway); err != nil {
			return fmt.Errorf("the well-behaved caller: %w", err)
		}
		select {
		case <-pace:
		case failure := <-failures:
			highest, err := gateway.megabytes(peak)
			fmt.Printf("Of the hostile calls, %d were served and %d refused\n", served.Load(), refused.Load())
			b.atMost("Memory at its peak under hostile load", highest, 400, "MB")
			return errors.Join(failure, err)
		}
	}
}

// post sends a body that the gateway need not take whole, and keeps nothing of the answer.
func post(address, path, headers string, body []byte) (status int, _ error) {
	w, err := dial(address)
	if err != nil {
		return 0, err
	}
	defer w.Close()
	_ = w.SetDeadline(time.Now().Add(ioTimeout))
	head := fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n%s\r\n", path, len(body), headers)
	go func() { _, _ = io.Copy(w, io.MultiReader(strings.NewReader(head), bytes.NewReader(body))) }()
	resp, err := http.ReadResponse(w.reader, nil)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil {
		return 0, err
	}
	return resp.StatusCode, nil
}
