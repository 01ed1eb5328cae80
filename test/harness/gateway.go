package harness

import (
	"net/http"
	"strings"
	"testing"
)

// Gateway is a running `sentinel serve`.
type Gateway struct {
	*Process
	URL string
	// Dir holds sentinel.yaml.
	Dir    string
	Client *http.Client
}

// Serve starts a gateway on a free port with config as its sentinel.yaml, and waits until it listens.
func Serve(t testing.TB, config string, env ...string) *Gateway {
	t.Helper()
	dir := t.TempDir()
	WriteFile(t, dir, "sentinel.yaml", config)
	return ServeIn(t, dir, env, "--port", "0")
}

// ServeIn runs `sentinel serve` with args in dir, and waits until it listens.
func ServeIn(t testing.TB, dir string, env []string, args ...string) *Gateway {
	t.Helper()
	shareStorage(t, dir)
	return AwaitGateway(Launch(t, Command(dir, env, append([]string{"serve"}, args...)...)))
}

// AwaitGateway waits until a `sentinel serve` that was launched listens.
func AwaitGateway(p *Process) *Gateway {
	p.t.Helper()
	return &Gateway{Process: p, URL: p.Await(`"msg":"listening","url":"([^"]+)"`), Dir: p.cmd.Dir, Client: NewClient(p.t)}
}

// ManagementURL is the address of the management listener, for a gateway with mcp.enabled.
func (g *Gateway) ManagementURL() string {
	g.t.Helper()
	return g.Await(`"msg":"management_listening","url":"([^"]+)"`)
}

// NewClient returns a client with connections of its own, which follows no redirect.
func NewClient(t testing.TB) *http.Client {
	client := &http.Client{
		Transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 64}, Timeout: Timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	t.Cleanup(client.CloseIdleConnections)
	return client
}

// AwaitReady waits until /readyz answers 200.
func (g *Gateway) AwaitReady() *Gateway {
	g.t.Helper()
	Eventually(g.t, "the gateway is ready", func() bool { return g.Get("/readyz").Status == http.StatusOK })
	return g
}

// Record is one audit line.
type Record struct{ JSON }

// Attribute is the text of one of the record's attributes.
func (r Record) Attribute(name string) string { return r.Text("attributes", name) }

// Want reports each attribute that differs from the name and value pairs.
func (r Record) Want(t testing.TB, pairs ...string) {
	t.Helper()
	for i := 0; i+1 < len(pairs); i += 2 {
		Equal(t, pairs[i], r.Attribute(pairs[i]), pairs[i+1])
	}
}

// ParseRecords reads the whole audit lines in log.
func ParseRecords(log string) []Record {
	var records []Record
	for line := range strings.Lines(log) {
		if doc := ParseJSON(line); doc.Text("msg") == "audit" {
			records = append(records, Record{doc})
		}
	}
	return records
}

// Records waits until at least n audit lines are on standard output, and returns them all.
func (g *Gateway) Records(n int) []Record {
	g.t.Helper()
	var records []Record
	Eventually(g.t, "the audit lines are written", func() bool {
		records = ParseRecords(g.Stdout.String())
		return len(records) >= n
	})
	return records
}

// RecordOf waits for the audit line of a request that the harness sent.
func (g *Gateway) RecordOf(resp *Response) Record {
	g.t.Helper()
	var found Record
	Eventually(g.t, "the request's audit line is written", func() bool {
		for line := range strings.Lines(g.Stdout.String()) {
			if strings.Contains(line, resp.TraceID) {
				found = Record{ParseJSON(line)}
			}
		}
		return found.Value != nil
	})
	return found
}
