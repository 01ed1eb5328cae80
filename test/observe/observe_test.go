//go:build observe

package observe

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const token = "marked-bearer-token"

// startGateway serves one agent under a signed bundle, which denies the calls that have X-Tag.
func startGateway(t *testing.T, c *collector, protocol string) *h.Gateway {
	t.Helper()
	dir := t.TempDir()
	h.WriteFile(t, dir, "policy/rules.yaml", `policies:
  - {name: no-tags, effect: deny, conditions: {header: {X-Tag: ["*"]}}}
  - {name: sends, effect: allow, conditions: {method: message/send}}`)
	h.Run(t, dir, "bundle", "keygen", "--out", "team").Want(t, 0)
	h.Run(t, dir, "bundle", "build", "policy", "--key", "team.key", "--revision", "v1", "-o", "team.tar.gz").Want(t, 0)
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`
listen: {global_rate_limit: 0}
agents: [{name: echo, urls: [%q, %q]}]
security:
  rate_limit: {enabled: false}
  content_rules: [{name: watch, find: [email], in: [requests], action: flag}]
  quotas: [{name: all, limit: 1000000, period: day}]
bundles: [{name: team, path: team.tar.gz, public_keys: [team.pub]}]
telemetry: {otlp: {endpoint: "http://%s", protocol: %s}, prometheus: {listen: "127.0.0.1:0"}}
`, h.NewAgent(t).URL, h.NewAgent(t).URL, c.endpoints[protocol], protocol))
	return h.ServeIn(t, dir, []string{"OTEL_METRIC_EXPORT_INTERVAL=500"}, "--port", "0")
}

// sendTraffic makes three decisions. The policy makes two of them, and one reaches the agent.
func sendTraffic(t *testing.T, g *h.Gateway) {
	t.Helper()
	g.Post("/", h.Send("hi ann@example.com"), h.Bearer(token)).Want(t, 200)
	g.Post("/", h.Send("hi"), h.Bearer(token), "X-Tag: 1").Want(t, 403)
	g.Post("/", h.Send("hi")).Want(t, 401)
}

func TestSpansAndLogsArriveOnePerDecision(t *testing.T) {
	t.Parallel()
	const rounds = 200 // more than a batch holds
	for _, protocol := range []string{"http/protobuf", "grpc"} {
		c := startCollector(t)
		g := startGateway(t, c, protocol)
		for range rounds {
			sendTraffic(t, g)
		}
		h.Equal(t, "the gateway's exit", g.Stop(), 0)
		h.Equal(t, "the collector's exit", c.Stop(), 0)
		h.Lacks(t, g.Stderr.String(), "OTLP")

		decisions := map[string]int{}
		for _, record := range g.Records(0) {
			decisions[record.Text("trace_id")+record.Text("span_id")] = 1
		}
		h.Equal(t, "decisions", len(decisions), 3*rounds)
		spans, logs, children := map[string]int{}, map[string]int{}, map[string]int{}
		for _, span := range c.items(t, "spans.jsonl", "resourceSpans", "scopeSpans", "spans") {
			h.Equal(t, "a span holds the token", strings.Contains(span.Text(), token), false)
			if decisions[span.Text("traceId")+span.Text("parentSpanId")] == 1 {
				children[span.Text("name")]++
			} else {
				spans[span.Text("traceId")+span.Text("spanId")]++
			}
		}
		for _, log := range c.items(t, "decisions.jsonl", "resourceLogs", "scopeLogs", "logRecords") {
			h.Equal(t, "a log holds the token", strings.Contains(log.Text(), token), false)
			logs[log.Text("traceId")+log.Text("spanId")]++
		}
		h.Equal(t, protocol+" spans", spans, decisions)
		h.Equal(t, protocol+" logs", logs, decisions)
		h.Equal(t, protocol+" child spans", children, map[string]int{"policy.decide": 2 * rounds, "POST": rounds})
	}
}

// dashboardQueries fills in Grafana's variables.
func dashboardQueries(t *testing.T, job string) (queries []string) {
	t.Helper()
	variables := strings.NewReplacer("$job", job, "$__rate_interval", "1m", "$__range", "1h")
	dashboard := read(t, shipped("dashboard.json"))
	for _, panel := range elements(h.ParseJSON(dashboard), "panels") {
		for _, target := range elements(panel, "targets") {
			queries = append(queries, variables.Replace(target.Text("expr")))
		}
	}
	if len(queries) == 0 || len(queries) != strings.Count(dashboard, `"expr"`) {
		t.Fatalf("found only %d of the dashboard's queries", len(queries))
	}
	return queries
}

func TestEveryQueryReturnsData(t *testing.T) {
	t.Parallel()
	c := startCollector(t)
	g := startGateway(t, c, "http/protobuf")
	p := startPrometheus(t, g, c)
	var queries []string
	for _, job := range []string{jobDirect, jobCollected} {
		queries = append(queries, dashboardQueries(t, job)...)
		// An alert on a misspelt metric would be accepted, and never fire.
		for _, name := range regexp.MustCompile(`sentinel_\w+`).FindAllString(read(t, shipped("alerts.yaml")), -1) {
			queries = append(queries, name+`{job="`+job+`"}`)
		}
	}
	t.Cleanup(func() { h.Equal(t, "queries with no data", queries, []string{}) })
	decisions := 0
	h.Eventually(t, "every query returns data", func() bool {
		sendTraffic(t, g) // a rate needs its counter to move between two scrapes
		decisions += 3
		for len(queries) > 0 && len(p.values(t, queries[0])) > 0 {
			queries = queries[1:]
		}
		return len(queries) == 0
	})
	h.Eventually(t, "both ways give the number of decisions", func() bool {
		return slices.Equal(p.values(t, "sum by (job) (sentinel_decisions_total)"), []string{strconv.Itoa(decisions), strconv.Itoa(decisions)})
	})

	h.WriteFile(t, g.Dir, "sentinel.yaml", "misspelt: true")
	g.Signal(syscall.SIGHUP)
	h.Eventually(t, "a real fault fires its alert, and no other", func() bool {
		return len(p.values(t, `ALERTS{alertname="SentinelReloadFailed", alertstate="firing"}`)) == 2
	})
	h.Equal(t, "alerts that fire", len(p.values(t, `ALERTS{alertstate="firing"}`)), 2)
}

func TestPromtoolAcceptsTheAlertsAndTheMetrics(t *testing.T) {
	t.Parallel()
	h.RunCommand(t, h.Program(t, "promtool", "check", "rules", "--lint-fatal", shipped("alerts.yaml"))).Want(t, 0, "SUCCESS")
	h.RunCommand(t, h.Program(t, "promtool", "test", "rules", "testdata/alerts_test.yaml")).Want(t, 0, "SUCCESS")

	g := startGateway(t, startCollector(t), "grpc")
	sendTraffic(t, g)
	lint := h.Program(t, "promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(g.Scrape())
	h.RunCommand(t, lint).Want(t, 0)
}
