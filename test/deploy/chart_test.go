//go:build deploy && linux

package deploy

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

const (
	listenBlock = "listen: {host: 0.0.0.0, shutdown_delay: 5s}\n"
	sharedBlock = "storage: {url: ${file:secrets/storage/postgres}, redis_url: ${file:secrets/storage/redis}}\n"
)

func chart() string { return filepath.Join(h.Root(), "docs/deploy/helm") }

func helm(t *testing.T, config, values string, args ...string) h.Result {
	t.Helper()
	dir := t.TempDir()
	return h.RunCommand(t, h.Program(t, "helm", append(args, chart(), "--namespace", "gateways", "--set", "image.repository=example.com/sentinel",
		"--values", h.WriteFile(t, dir, "values.yaml", values), "--set-file", "config="+h.WriteFile(t, dir, "sentinel.yaml", config))...))
}

// render returns the chart's objects, and the others that are given.
func render(t *testing.T, config, values string, others ...any) h.JSON {
	t.Helper()
	manifests := helm(t, config, values, "template", "sentinel").Want(t, 0).Stdout
	for _, other := range others {
		manifests += "\n---\n" + h.ToJSON(other)
	}
	return decode(t, manifests)
}

func secret(name string, pairs ...string) any {
	data := map[string][]byte{}
	for pair := range slices.Chunk(pairs, 2) {
		data[pair[0]] = []byte(pair[1])
	}
	return map[string]any{"apiVersion": "v1", "kind": "Secret", "metadata": map[string]string{"name": name}, "data": data}
}

func namesOf(objects h.JSON) string {
	return strings.Join(slices.Sorted(maps.Keys(objects.Value.(map[string]any))), " ")
}

// selects reports whether labels has all that a selector asks for, which must be something.
func selects(selector, labels h.JSON) bool {
	wanted, _ := selector.Value.(map[string]any)
	for name, value := range wanted {
		if labels.Get(name) != value {
			return false
		}
	}
	return len(wanted) > 0
}

func TestTheProductionProfileMakesOneRestrictedPod(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.Run(t, dir, "init", "--profile", "prod").Want(t, 0)
	profile, err := os.ReadFile(filepath.Join(dir, "sentinel.yaml"))
	h.Must(t, err)
	helm(t, string(profile), "", "lint", "--strict").Want(t, 0)
	objects := render(t, string(profile), "")
	h.Equal(t, "objects", namesOf(objects), "ConfigMap/sentinel Deployment/sentinel PersistentVolumeClaim/sentinel Service/sentinel")
	h.Equal(t, "the mounted file", objects.Text("ConfigMap/sentinel", "data", "sentinel.yaml"), string(profile))
	h.Equal(t, "strategy", objects.Text("Deployment/sentinel", "spec", "strategy"), `{"type":"Recreate"}`)
	spec := at(objects, "Deployment/sentinel", "spec", "template", "spec")
	h.Equal(t, "seconds to stop", spec.Text("terminationGracePeriodSeconds"), "45")
	h.Equal(t, "the cluster's token is mounted", spec.Text("automountServiceAccountToken"), "false")
	h.Contains(t, spec.Text("securityContext"), `"runAsNonRoot":true`, `"seccompProfile":{"type":"RuntimeDefault"}`, `"fsGroup":`+spec.Text("securityContext", "runAsGroup"))
	h.Equal(t, "the container's context", spec.Text("containers", 0, "securityContext"),
		`{"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true}`)
	h.Equal(t, "memory limit", spec.Text("containers", 0, "resources", "limits", "memory"), "640Mi")
}

func TestOnlyKeysThatNeedARestartReplaceThePod(t *testing.T) {
	t.Parallel()
	template := func(config string) string {
		return render(t, config, "secrets: [storage]").Text("Deployment/sentinel", "spec", "template")
	}
	before := template(listenBlock + sharedBlock)
	h.Equal(t, "same after a new agent", template(listenBlock+sharedBlock+"agents: [{name: a, url: https://a.example.com}]") == before, true)
	reloaded := "logging: {audit: {sampling_rate: 0.5}}\nmcp: {auth: {token: ${TOKEN}}}"
	h.Equal(t, "same after new sampling and a new token", template(listenBlock+sharedBlock+reloaded) == before, true)
	h.Equal(t, "same after a new audit file", template(listenBlock+sharedBlock+"logging: {audit: {output: .sentinel/audit.log}}") == before, false)
	h.Equal(t, "same after a new database", template(listenBlock+replace(t, sharedBlock, "/postgres", "/other")) == before, false)
}

func TestTheChartRejectsWhatCannotWork(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ config, values, problem string }{
		{listenBlock, "replicaCount: 2", "several replicas need PostgreSQL and Redis"},
		{listenBlock + "storage: {url: '${DB}'}", "replicaCount: 2", "several replicas need PostgreSQL and Redis"},
		{listenBlock + "storage: {redis_url: '${REDIS}'}", "replicaCount: 2", "several replicas need PostgreSQL and Redis"},
		{"", "", "--set-file config="},
		{"listen: [", "", "not YAML"},
		{"listen: {shutdown_delay: 5s}", "", "set listen.host to 0.0.0.0"},
		{"listen: {host: 0.0.0.0}", "", "set listen.shutdown_delay"},
		{"listen: {host: 0.0.0.0, shutdown_delay: 5s, port: ${PORT:-80}}", "", "listen.port"},
		{listenBlock, "policy: {configMap: rules}", "would not read your policy"},
		{listenBlock + "security: {policy_dir: policy}", "", "supply its files"},
		{listenBlock + "security: {policy_dir: policy}", "policy: {configMap: rules, files: {a.yaml: b}}", "not both"},
		{listenBlock + "telemetry: {prometheus: {listen: '127.0.0.1:9464'}}", "serviceMonitor: {enabled: true}", "telemetry.prometheus.listen"},
		{"listen: {host: 0.0.0.0, shutdown_delay: 5}", "", "write listen.shutdown_delay in config with the unit"},
		{listenBlock + sharedBlock, "secrets: [other]", "the Secret storage"},
		{listenBlock + "card: {signing_key: /etc/sentinel/secrets/cards/key.pem}", "", "the Secret cards"},
		{listenBlock + "logging: {audit: {output: audit.log}}", "", "cannot write logging.audit.output"},
		{listenBlock, "ingress: {enabled: true, host: gateway.example.com}", "listen.trusted_proxies"},
		{"listen: {host: 0.0.0.0, shutdown_delay: 5s, trusted_proxies: []}", "ingress: {enabled: true}", "ingress.host"},
		{listenBlock, "image: {tag: '@sha256:0'}", "tag"},
		{listenBlock, "networkPolicy: {agents: [{name: all, podLabels: {}}]}", "podLabels"},
		{listenBlock, "networkPolicies: {}", "networkPolicies"},
	} {
		helm(t, c.config, c.values, "template").Want(t, 1, c.problem)
	}
}

func TestSecretsNeedNotBeListedIfTheyAreOptionalOrMountedOtherwise(t *testing.T) {
	t.Parallel()
	render(t, listenBlock+"# "+sharedBlock+"mcp: {auth: {token: ${file:secrets/management/token:-}}}", "")
	for _, path := range []string{"/etc/sentinel/secrets", "/etc/sentinel/secrets/storage"} {
		render(t, listenBlock+sharedBlock, "extraVolumes: [{name: vault, csi: {driver: vault}}]\nextraVolumeMounts: [{name: vault, mountPath: "+path+"}]")
	}
}

func TestTheServiceNamesTheListenersProtocol(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string][]any{
		"grpc: false":                         {80, nil},
		"grpc: true":                          {80, "kubernetes.io/h2c"},
		"grpc: true, tls: {cert_file: c.pem}": {443, "https"},
	} {
		port := at(render(t, "listen: {host: 0.0.0.0, shutdown_delay: 5s, "+keys+"}", ""), "Service/sentinel", "spec", "ports", 0)
		h.Equal(t, keys, h.ToJSON([]any{port.Get("port"), port.Get("appProtocol")}), h.ToJSON(want))
	}
}

func TestTheManualsPodCopiesTheVolumeToPostgreSQL(t *testing.T) {
	t.Parallel()
	objects := render(t, fmt.Sprintf("listen: {host: 0.0.0.0, port: %s, shutdown_delay: 0}\nagents: [{name: echo, url: %s}]", h.FreePort(t), h.NewAgent(t).URL), "")
	p := startPod(t, objects)
	h.Equal(t, "exit code", p.Stop(), 0)
	filter := regexp.MustCompile(`(?s)jq '(.*?)'`).FindStringSubmatch(h.ReadShipped(t, "docs/deploy/README.md"))[1]
	jq := h.Program(t, "jq", replace(t, filter, "postgres://sentinel@db.example.com/sentinel?sslmode=verify-full", servers.NewSchema(t)))
	jq.Stdin = strings.NewReader(objects.Text("Deployment/sentinel"))
	spec := at(decode(t, h.RunCommand(t, jq).Want(t, 0).Stdout), "Pod/sentinel-copy", "spec")
	h.Equal(t, "volumes", spec.Text("volumes"), p.spec.Text("volumes"))
	p.exec(words(spec, "containers", 0, "args")...).Want(t, 0, "Copied")
}

func TestTheDecoderIsStrict(t *testing.T) {
	t.Parallel()
	cmd := h.Program(t, "kubedecode")
	cmd.Stdin = strings.NewReader(replace(t, helm(t, listenBlock, "", "template").Stdout, "readOnlyRootFilesystem", "readOnlyRootFileSystem"))
	h.RunCommand(t, cmd).Want(t, 1, "unknown field")
}

func TestAPodKeepsItsStateAndTakesPolicyFromABundle(t *testing.T) {
	t.Parallel()
	dir, agent := t.TempDir(), h.NewAgent(t)
	agent.Handle(h.Answer(`{"jsonrpc":"2.0","id":1,"result":{"kind":"task","id":"t","contextId":"c","status":{"state":"working"}}}`))
	h.WriteFile(t, dir, "policy/rules.yaml", "policies: [{name: no-cancel, effect: deny, conditions: {method: [tasks/cancel]}}]")
	h.Run(t, dir, "bundle", "keygen", "--out", "team").Want(t, 0)
	h.Run(t, dir, "bundle", "build", "policy", "--key", "team.key").Want(t, 0)
	bundles := h.NewUnstartedServer(t, http.FileServer(http.Dir(dir)))
	bundles.Start()
	roots := h.WriteCertificate(t, dir)
	read := func(name string) string {
		content, err := os.ReadFile(filepath.Join(dir, name))
		h.Must(t, err)
		return string(content)
	}
	p := startPod(t, render(t, fmt.Sprintf(`
listen:
  {host: 0.0.0.0, port: %s, shutdown_delay: 0, allowed_hosts: [gateway.example.com], tls: {cert_file: secrets/tls/tls.crt, key_file: secrets/tls/tls.key}}
storage: {dir: /data}
agents: [{name: echo, url: %s}]
bundles: [{name: team, url: %s/bundle.tar.gz, public_keys: [team.pub]}]
`, h.FreePort(t), agent.URL, bundles.URL), h.ToJSON(map[string]any{"secrets": []string{"tls"}, "files": map[string]string{"team.pub": read("team.pub")}}),
		secret("tls", "tls.crt", read("cert.pem"), "tls.key", read("key.pem"))))
	call := func(body string) *h.Response {
		p.Client.Transport = &http.Transport{TLSClientConfig: trusting(roots), DisableKeepAlives: true}
		return p.Post("/", body, h.Bearer("ann"), "Host: gateway.example.com")
	}
	call(h.Send("hi")).Want(t, 200)
	p.exec("healthcheck").Want(t, 0)
	h.Equal(t, "exit code", p.Stop(), 0)
	bundles.Close()
	p.start()
	h.Equal(t, "the task after a restart", call(h.RPC("tasks/get", `{"id":"t"}`)).Text("result", "id"), "t")
	call(h.RPC("tasks/cancel", `{"id":"t"}`)).Want(t, 403)
}

const everyOption = `
replicaCount: 2
secrets: [storage]
policy: {files: {rules.yaml: "policies: [{name: no-cancel, effect: deny, conditions: {method: [tasks/cancel]}}]"}}
service: {type: LoadBalancer, port: 8000, externalTrafficPolicy: Local, loadBalancerSourceRanges: [10.0.0.0/8], annotations: {a: b}}
ingress: {enabled: true, className: nginx, host: gateway.example.com, tlsSecret: tls, annotations: {a: b}}
podDisruptionBudget: {enabled: true}
serviceMonitor: {enabled: true, labels: {release: prometheus}}
networkPolicy: {agents: [{name: billing, namespace: agents, podLabels: {app: billing}}, {name: near, podLabels: {app: near}}]}
serviceAccountName: gateway
priorityClassName: high
imagePullSecrets: [{name: registry}]
env: [{name: AGENT_KEY, value: from-the-environment}]
extraVolumes: [{name: more, emptyDir: {}}]
extraVolumeMounts: [{name: more, mountPath: /more}]
podAnnotations: {a: b}
podLabels: {a: b, app.kubernetes.io/name: other}
nodeSelector: {a: b}
tolerations: [{operator: Exists}]
affinity: {podAntiAffinity: {}}
topologySpreadConstraints: [{maxSkew: 1, topologyKey: zone, whenUnsatisfiable: ScheduleAnyway}]
`

func TestReplicasWithEveryOption(t *testing.T) {
	t.Parallel()
	agent, port := h.NewAgent(t), h.FreePort(t)
	objects := render(t, fmt.Sprintf(`
listen: {host: 0.0.0.0, port: %s, shutdown_delay: 1h, shutdown_timeout: 1m30s, trusted_proxies: [10.1.0.0/16]}
agents: [{name: echo, url: %s, headers: {X-Key: ${AGENT_KEY}}}]
security: {policy_dir: policy, auth: {mode: api-key, schemes: [{api_key: {secret: ${file:secrets/storage/key}}}]}}
telemetry: {prometheus: {listen: "0.0.0.0:%s"}}
`, port, agent.URL, h.FreePort(t))+sharedBlock, everyOption,
		secret("storage", "postgres", servers.NewSchema(t)+"\n", "redis", h.NewRedis(t).URL, "key", "the-key-of-the-caller"))
	h.Equal(t, "objects", namesOf(objects), "ConfigMap/sentinel ConfigMap/sentinel-policy Deployment/sentinel Ingress/sentinel NetworkPolicy/sentinel-to-billing "+
		"NetworkPolicy/sentinel-to-near PodDisruptionBudget/sentinel Secret/storage Service/sentinel Service/sentinel-metrics ServiceMonitor/sentinel")
	deployment := at(objects, "Deployment/sentinel", "spec")
	h.Equal(t, "replicas", deployment.Text("replicas"), "2")
	h.Equal(t, "unavailable in a rollout", deployment.Text("strategy", "rollingUpdate", "maxUnavailable"), "0")
	h.Equal(t, "seconds to stop", deployment.Text("template", "spec", "terminationGracePeriodSeconds"), "3700")
	h.Contains(t, deployment.Text("template", "spec"), "serviceAccountName", "priorityClassName", "imagePullSecrets", "nodeSelector", "tolerations", "affinity", "topologySpreadConstraints")
	h.Contains(t, objects.Text("Service/sentinel", "spec"), `"port":8000`, `"externalTrafficPolicy":"Local"`, `"loadBalancerSourceRanges":["10.0.0.0/8"]`)

	network := at(objects, "NetworkPolicy/sentinel-to-billing")
	peers := elements(network, "spec", "ingress", 0, "from")
	h.Equal(t, "the agent's namespace", network.Text("metadata", "namespace"), "agents")
	h.Equal(t, "the agent's pods", network.Text("spec", "podSelector"), `{"matchLabels":{"app":"billing"}}`)
	h.Equal(t, "rules and peers", []int{len(elements(network, "spec", "ingress")), len(peers)}, []int{1, 1})
	h.Equal(t, "the peer's namespace", peers[0].Text("namespaceSelector", "matchLabels"), `{"kubernetes.io/metadata.name":"gateways"}`)
	for name, selector := range map[string]h.JSON{
		"Deployment":          at(deployment, "selector", "matchLabels"),
		"Service":             at(objects, "Service/sentinel", "spec", "selector"),
		"Service of metrics":  at(objects, "Service/sentinel-metrics", "spec", "selector"),
		"PodDisruptionBudget": at(objects, "PodDisruptionBudget/sentinel", "spec", "selector", "matchLabels"),
		"NetworkPolicy":       at(peers[0], "podSelector", "matchLabels"),
	} {
		h.Equal(t, name+" selects the pods", selects(selector, at(deployment, "template", "metadata", "labels")), true)
	}
	monitor := at(objects, "ServiceMonitor/sentinel", "spec")
	h.Equal(t, "the monitor selects its Service", selects(at(monitor, "selector", "matchLabels"), at(objects, "Service/sentinel-metrics", "metadata", "labels")), true)

	p := startPod(t, objects)
	behind := func(service, port string) *h.Gateway {
		target := named(t, elements(objects, "Service/"+service, "spec", "ports"), port).Text("targetPort")
		return &h.Gateway{Process: p.Process, URL: "http://" + p.address(target), Client: p.Client}
	}
	backend := at(objects, "Ingress/sentinel", "spec", "rules", 0, "http", "paths", 0, "backend", "service")
	ingress, caller := behind(backend.Text("name"), backend.Text("port", "name")), h.Bearer("the-key-of-the-caller")
	ingress.Post("/", h.Send("hi"), caller).Want(t, 200)
	h.Equal(t, "the agent's key", agent.LastCall(t).Header.Get("X-Key"), "from-the-environment")
	h.Contains(t, ingress.Post("/", h.RPC("tasks/cancel", `{"id":"t"}`), caller).Want(t, 403).Body, "no-cancel")
	h.Contains(t, behind("sentinel-metrics", monitor.Text("endpoints", 0, "port")).Get("/metrics").Body, "sentinel_agent_healthy")

	p.Signal(syscall.SIGTERM)
	p.Await("shutdown_delayed")
	h.Equal(t, "readiness and liveness while it stops", []int{p.probe("readinessProbe"), p.probe("livenessProbe")}, []int{503, 200})
	ingress.Post("/", h.Send("hi"), caller).Want(t, 200)
	p.Kill()
}
