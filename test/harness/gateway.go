package harness

import (
	"crypto/tls"
	"net/http"
	"regexp"
	"strconv"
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

// Serve starts a gateway on a free port with config as its sentinel.yaml.
// It returns once every agent has had its first probe, and the gateway is ready.
func Serve(t testing.TB, config string, env ...string) *Gateway {
	t.Helper()
	return ServeUnready(t, config, env...).awaitHealthy()
}

// ServeIn runs `sentinel serve` with args in dir, and waits as Serve does.
func ServeIn(t testing.TB, dir string, env []string, args ...string) *Gateway {
	t.Helper()
	return ServeUnreadyIn(t, dir, env, args...).awaitHealthy()
}

// AwaitGateway waits, as Serve does, for a `sentinel serve` that was launched.
func AwaitGateway(p *Process) *Gateway {
	p.t.Helper()
	return awaitListening(p).awaitHealthy()
}

// ServeUnready is Serve for a gateway that has no healthy agent or lacks a bundle. It waits only until it listens.
func ServeUnready(t testing.TB, config string, env ...string) *Gateway {
	t.Helper()
	dir := t.TempDir()
	WriteFile(t, dir, "sentinel.yaml", config)
	return ServeUnreadyIn(t, dir, env, "--port", "0")
}

// ServeUnreadyIn is ServeIn, but waits only until the gateway listens.
func ServeUnreadyIn(t testing.TB, dir string, env []string, args ...string) *Gateway {
	t.Helper()
	shareStorage(t, dir)
	return awaitListening(Launch(t, Command(dir, env, append([]string{"serve"}, args...)...)))
}

func awaitListening(p *Process) *Gateway {
	p.t.Helper()
	return &Gateway{Process: p, URL: p.Await(`"msg":"listening","url":"([^"]+)"`), Dir: p.cmd.Dir, Client: NewClient(p.t)}
}

// awaitHealthy reads the log as well, since /readyz answers 200 as soon as one agent is healthy.
func (g *Gateway) awaitHealthy() *Gateway {
	g.t.Helper()
	configured, err := strconv.Atoi(g.Await(`"msg":"listening".*"agents":(\d+)\D`))
	Must(g.t, err)
	verdict := regexp.MustCompile(`"msg":"agent_(?:un)?healthy","agent":"([^"]+)"`)
	Eventually(g.t, "every agent has had its first probe", func() bool {
		probed := map[string]bool{}
		for _, match := range verdict.FindAllStringSubmatch(g.Stderr.String(), -1) {
			probed[match[1]] = true
		}
		return len(probed) >= configured
	})
	return g.AwaitReady()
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

// NewTrustingClient returns a client that takes any certificate, as a probe does.
func NewTrustingClient() *http.Client {
	return &http.Client{Timeout: Timeout, Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}}
}

// AwaitReady waits until /readyz answers 200, for a gateway that was not ready when it started.
func (g *Gateway) AwaitReady() *Gateway {
	g.t.Helper()
	prober := *g
	if strings.HasPrefix(g.URL, "https:") { // the test has not yet said whom its own client trusts
		prober.Client = NewTrustingClient()
	}
	Eventually(g.t, "the gateway is ready", func() bool { return prober.Get("/readyz").Status == http.StatusOK })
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
			if strings.Contains(line, resp.TraceID) && strings.Contains(line, `"msg":"audit"`) {
				found = Record{ParseJSON(line)}
			}
		}
		return found.Value != nil
	})
	return found
}
