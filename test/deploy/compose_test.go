//go:build deploy && linux

package deploy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// Compose resolves the file, and the test then runs the services that it has programs for, on loopback.
func TestTheServicesOfTheComposeFileFitTogether(t *testing.T) {
	t.Parallel()
	const key = "the-key-of-the-caller"
	resolve := h.Program(t, "docker-compose", "--file", filepath.Join(h.Root(), "docs/deploy/compose/compose.yaml"), "config", "--format", "json")
	resolve.Env = []string{"HOME=" + t.TempDir(), "SENTINEL_API_KEY=" + key, "GRAFANA_PASSWORD=p"}
	services := at(h.ParseJSON(h.RunCommand(t, resolve).Want(t, 0).Stdout), "services")
	mounts := map[string]string{} // the sources, by their targets
	for name := range services.Value.(map[string]any) {
		for _, volume := range elements(services, name, "volumes") {
			if volume.Text("type") == "bind" {
				_, err := os.Stat(volume.Text("source"))
				h.Must(t, err)
				mounts[volume.Text("target")] = volume.Text("source")
			}
		}
		for _, port := range elements(services, name, "ports") {
			h.Equal(t, name+" is published on", port.Text("host_ip"), "127.0.0.1")
		}
	}
	mounted := func(path string) string {
		content, err := os.ReadFile(mounts[path])
		h.Must(t, err)
		return string(content)
	}
	_, err := os.Stat(filepath.Join(services.Text("gateway", "build", "context"), services.Text("gateway", "build", "dockerfile")))
	h.Must(t, err)

	dir, agent, otlp, scraped := t.TempDir(), h.FreePort(t), "127.0.0.1:"+h.FreePort(t), "127.0.0.1:"+h.FreePort(t)
	environment := func(service string, pairs ...string) (env []string) {
		for name, value := range services.Get(service, "environment").(map[string]any) {
			env = append(env, name+"="+value.(string))
		}
		return strings.Fields(replace(t, strings.Join(env, " "), pairs...))
	}
	collector := h.Program(t, "otelcol", "--config", mounts[services.Text("collector", "command", 1)])
	collector.Env = append(environment("collector", "0.0.0.0:4318", otlp, "0.0.0.0:8889", scraped, "/data", t.TempDir()), "COLLECTOR_GRPC=127.0.0.1:"+h.FreePort(t))
	collecting := h.Launch(t, collector)
	collecting.Await("Everything is ready")
	// Another loopback address stands for the agent's own container.
	serveAgent := replace(t, strings.Join(words(services, "agent", "command"), " "), "0.0.0.0", "127.0.0.2", "9000", agent)
	h.Launch(t, h.Command("", nil, strings.Fields(serveAgent)...)).Await("listening")

	mounts["config"] = filepath.Join(mounts["/etc/sentinel"], "sentinel.yaml")
	config := replace(t, mounted("config"), "port: "+services.Text("gateway", "ports", 0, "target"), "port: "+h.FreePort(t),
		"agent:9000", "127.0.0.2:"+agent, "collector:4318", otlp, "/var/lib/sentinel", t.TempDir())
	env := append(environment("gateway"), "OTEL_METRIC_EXPORT_INTERVAL=100")
	h.WriteFile(t, dir, "sentinel.yaml", config)
	h.RunCommand(t, h.Command(dir, env, "validate", "--strict")).Want(t, 0)
	h.WriteFile(t, dir, "sentinel.yaml", replace(t, config, "0.0.0.0", "127.0.0.1"))
	g := h.AwaitGateway(h.Launch(t, h.Command(dir, env, "serve")))
	h.RunCommand(t, h.Command(dir, env, words(services, "gateway", "healthcheck", "test")[2:]...)).Want(t, 0)
	h.Run(t, dir, "demo", "send", g.URL+"/agents/echo/", "hello", "--token", key).Want(t, 0, "200 hello")
	metrics := &h.Gateway{Process: collecting, URL: "http://" + scraped, Client: g.Client}
	h.Eventually(t, "the collector offers the call to Prometheus", func() bool {
		return strings.Contains(metrics.Get("/metrics").Body, "sentinel_decisions_total{")
	})

	h.Contains(t, mounted("/etc/prometheus/prometheus.yml"), `"collector:8889"`)
	h.WriteFile(t, dir, "alerts.yaml", mounted("/etc/prometheus/alerts.yaml"))
	prometheus := h.WriteFile(t, dir, "prometheus.yml", mounted("/etc/prometheus/prometheus.yml"))
	h.RunCommand(t, h.Program(t, "promtool", "check", "config", prometheus)).Want(t, 0, "1 rule files found")
	h.Contains(t, mounted(services.Text("grafana", "environment", "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH")), "sentinel_decisions_total")
}
