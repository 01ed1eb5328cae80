package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	scraped   = "telemetry: {prometheus: {listen: '127.0.0.1:0'}}\n"
	decisions = "sentinel_decisions_total"
	dropped   = "sentinel_records_dropped_total"
)

func TestDecisionsAndLatenciesAreCounted(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+denyTag("bad")+scraped+"logging: {audit: {sampling_rate: 0}}", "extra_methods: [ping]")
	g.Post(echo, h.Send("hi")).Want(t, 200)
	g.Post(echo, h.RPC("SendMessage", h.Message("hi"))).Want(t, 200)
	g.Post(echo, h.RPC("ping", "{}")).Want(t, 200)
	sendTagged(g, "bad").Want(t, 403)
	g.Post(echo, "{").Want(t, 400)
	agent.Handle(h.Status(http.StatusInternalServerError))
	g.Post(echo, h.Send("hi")).Want(t, 500)
	agent.Handle(h.Status(http.StatusFound))
	g.Post(echo, h.Send("hi")).Want(t, 502)
	g.AwaitMetric(7, "sentinel_gateway_duration_seconds_count", `agent="echo"`)

	metrics := g.Metrics()
	for labels, want := range map[string]float64{
		`operation="message/send",outcome="allow",reason="",rule=""`:                      2,
		`operation="ping",outcome="allow",reason="",rule=""`:                              1,
		`operation="message/send",outcome="deny",reason="policy_violation",rule="no-bad"`: 1,
		`operation="",outcome="deny",reason="invalid_request",rule=""`:                    1,
		`operation="message/send",outcome="error",reason="http_5xx",rule=""`:              1,
		`operation="message/send",outcome="error",reason="upstream_error",rule=""`:        1,
	} {
		h.Equal(t, labels, metrics[decisions+`{agent="echo",`+labels+`}`], want)
	}
	h.Equal(t, "policy", metrics.Sum("sentinel_policy_duration_seconds_count"), 6)
	h.Equal(t, "upstream", metrics.Sum("sentinel_upstream_duration_seconds_count", `agent="echo",operation="message/send"`), 4)
	g.Get("/metrics").Want(t, 404)
}

func TestCallersInventNoLabel(t *testing.T) {
	t.Parallel()
	issuer, dir := h.NewIssuer(t), t.TempDir()
	h.WriteFile(t, dir, "custom.rego", "package sentinel.custom\n\ndeny contains input.request.text if input.request.text == \"coined\"\n")
	g, _ := serveEcho(t, withJWT(issuer)+exemptLoopback+"  policy_dir: "+dir+"\n"+scraped)
	caller := developer(issuer, "coined", "coined")
	for _, slug := range []string{"coined-a", "coined-b"} {
		register(g, slug, h.NewAgent(t).URL, "", caller).Want(t, 201)
		g.Post("/agents/"+slug+"/", h.Send("hi"), caller).Want(t, 200)
	}
	register(g, "coined-c", strings.TrimSuffix(g.MetricsURL(), "/metrics"), "", caller).Want(t, 409)
	g.Post("/agents/coined/", h.Send("hi"), caller).Want(t, 404)
	g.Post(echo, h.RPC("coined", "{}"), caller).Want(t, 400)
	g.Do("coined", echo+"coined", nil, caller)
	h.Contains(t, g.Post(echo, h.Send("coined"), caller).Want(t, 403).Body, "coined")
	g.AwaitMetric(9, decisions)

	metrics := g.Metrics()
	h.Lacks(t, fmt.Sprint(metrics), "coined")
	h.Equal(t, "calls to registered agents", metrics.Sum(decisions, `agent="(registered)",operation="message/send"`), 2)
	h.Equal(t, "denials by Rego", metrics.Sum(decisions, `rule="sentinel.custom"`), 1)
	h.Equal(t, "registered agents", metrics.Sum("sentinel_agents_registered", `health="healthy"`), 2)
}

func TestStreamsAndHealthAreGauged(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+scraped, "health_check: {interval: 50ms}")
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, "data: {}\n\n")
		<-r.Context().Done()
	})
	stream := g.OpenStream(echo, h.RPC("message/stream", h.Message("hi")))
	g.AwaitMetric(1, "sentinel_streams_open", `agent="echo"`)
	stream.Close()
	g.AwaitMetric(0, "sentinel_streams_open")

	g.AwaitMetric(1, "sentinel_agent_healthy", `agent="echo"`)
	agent.HandleCard(h.Status(http.StatusInternalServerError))
	g.AwaitMetric(0, "sentinel_agent_healthy", `agent="echo"`)
}

func TestBundlesAndReloadsAreMeasured(t *testing.T) {
	t.Parallel()
	team, source, agent := newPublisher(t), newBundleServer(t, nil), h.NewAgent(t)
	config := agentBlock(agent) + open + scraped + "bundles:\n" + source.entry("team", team.path("team.pub"))
	g := h.ServeUnready(t, config)
	h.Equal(t, "active", g.Metrics().Sum("sentinel_bundle_active"), 0)
	h.Eventually(t, "failures are counted", func() bool { return g.Metrics().Sum("sentinel_bundle_failures_total", `bundle="team"`) > 1 })
	source.serve(team.build("v1"))
	g.AwaitMetric(1, "sentinel_bundle_active", `bundle="team"`)
	h.Eventually(t, "the bundle ages", func() bool { return g.Metrics().Sum("sentinel_bundle_age_seconds", `bundle="team"`) > 0 })

	g.Signal(syscall.SIGHUP)
	g.AwaitMetric(1, "sentinel_reloads_total", `outcome="applied"`)
	h.WriteFile(t, g.Dir, "sentinel.yaml", config+"misspelt: true")
	h.Eventually(t, "the failure is counted", func() bool { return g.Metrics().Sum("sentinel_reloads_total", `outcome="failed"`) > 0 })
	h.WriteFile(t, g.Dir, "sentinel.yaml", strings.Replace(config, "name: echo", "name: later", 1))
	g.AwaitMetric(1, "sentinel_agent_healthy", `agent="later"`)
	g.Post("/agents/later/", h.Send("hi")).Want(t, 200)
	g.AwaitMetric(1, decisions, `agent="later"`)
}

func TestWebhookDeliveriesAreCounted(t *testing.T) {
	t.Parallel()
	webhook := h.NewWebhook(t)
	g, agent := serveEcho(t, open+"  push: {relay: true, "+toLoopback+"}\n"+scraped)
	startTask(t, g, agent, "t1")
	agent.Handle(echoConfig)
	setPush(g, "t1", pushTo(webhook.URL)).Want(t, 200)
	const deliveries, notification = "sentinel_webhook_deliveries_total", `{"kind":"task","id":"t1"}`

	webhook.Handle(h.Status(http.StatusServiceUnavailable))
	g.Post(relayPath(t, agent), notification).Want(t, 200)
	h.Eventually(t, "a retry is counted", func() bool { return g.Metrics().Sum(deliveries, `outcome="retried"`) > 0 })
	webhook.Handle(h.Status(http.StatusOK))
	g.AwaitMetric(1, deliveries, `outcome="delivered"`)
	webhook.Handle(h.Status(http.StatusGone))
	g.Post(relayPath(t, agent), notification).Want(t, 200)
	g.AwaitMetric(1, deliveries, `outcome="given_up"`)
}

func TestATakenMetricsPortStopsTheStart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", "telemetry: {prometheus: {listen: '"+h.NewAgent(t).Listener.Addr().String()+"'}}")
	result := h.Run(t, dir, "serve", "--port", "0")
	h.Equal(t, "failed", result.Code != 0, true)
	h.Contains(t, result.Stderr, "choose another telemetry.prometheus.listen")
}
