package e2e

import (
	"crypto/tls"
	"encoding/binary"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestDemoGivesTheTourAndLeavesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	tour := h.Run(t, dir, "demo", "--once", "--port", "0").Want(t, 0, "allowed", "rejected     401", "denied       403", "rule block-suspended-user", "rate-limited", "curl ",
		`The agent repeats "Pay with [payment_card]"`, "waiting", "rule big-refunds", "approved     200  bob", "by fiona")
	h.Equal(t, "warnings", tour.Stderr, "")
	left, err := os.ReadDir(dir)
	h.Must(t, err)
	h.Equal(t, "files left", len(left), 0)
}

func TestDemoKeepsServingItsCurlLine(t *testing.T) {
	t.Parallel()
	port := h.FreePort(t)
	demo := h.Launch(t, h.Command(t.TempDir(), nil, "demo", "--port", port))
	demo.Await("Still serving")
	line := regexp.MustCompile(`curl (\S+) -H '(.+?)' -H '.+?' -d '(.+)'`).FindStringSubmatch(demo.Stdout.String())
	h.Contains(t, line[1], ":"+port+"/")
	g := &h.Gateway{Process: demo, URL: line[1], Client: h.NewClient(t)}
	h.Equal(t, "echo", g.Post("", line[3], line[2]).Want(t, 200).Text("result", "parts", 0, "text"), "hello")
	h.Equal(t, "exit code", demo.Stop(), 0)
}

func TestInitWritesValidProfilesAndNeverOverwrites(t *testing.T) {
	t.Parallel()
	for profile, mode := range map[string]string{"dev": "passthrough)", "strict-dev": "passthrough-strict)", "prod": "jwt)"} {
		dir := t.TempDir()
		h.Run(t, dir, "init", "--profile", profile).Want(t, 0)
		h.Run(t, dir, "validate").Want(t, 0, "is valid", mode)
		h.Contains(t, readFile(t, dir, "sentinel.yaml"), "\n    recheck: true")
	}
	dir := t.TempDir()
	path := h.WriteFile(t, dir, "sentinel.yaml", "# mine\n")
	h.Run(t, dir, "init").Want(t, 1, "already exists")
	kept, err := os.ReadFile(path)
	h.Must(t, err)
	h.Equal(t, "the file", string(kept), "# mine\n")
}

func TestUsageErrorsExitWithTwo(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.Run(t, dir, "version").Want(t, 0, "sentinel ")
	h.Run(t, dir, "init", "--profile", "prdo").Want(t, 2, `did you mean "prod"`)
	h.Run(t, dir, "serve", "--agnet", "x").Want(t, 2, "--help")
	h.Run(t, dir, "serve", "--agent", "http://127.0.0.1:1", "--config", "x").Want(t, 2)
	h.Run(t, dir, "serve").Want(t, 1, "sentinel init")
}

func TestValidateReportsEveryMistakeWithItsPlace(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.WriteFile(t, dir, "bad.yaml", `listen:
  prot: 80
  trusted_proxies: [10.0.0.0/33]
agents:
  - {name: a, url: "${NOT_SET_ANYWHERE}"}
  - {name: a, url: "http://agent.example", timeout: soon}
security:
  policies:
    - name: night
      effect: allow
      conditions:
        user: []
        time: {within: 22:00-06:00, timezone: Europe/Berln}
`)
	h.Run(t, dir, "validate", "--config", "bad.yaml").Want(t, 1,
		"bad.yaml:2:3:", `did you mean "port"`, "bad.yaml:3:", "bad.yaml:5:", "NOT_SET_ANYWHERE", "allow_insecure", "duration",
		"bad.yaml:12:", "bad.yaml:13:")
}

func TestPublicAddressNeedsCredentials(t *testing.T) {
	t.Parallel()
	const public = "listen: {host: 0.0.0.0}\n"
	const lending = "agents: [{name: a, url: 'http://127.0.0.1:1', headers: {Authorization: Bearer x}}]\n"
	dir := t.TempDir()
	for _, config := range []string{public + "security: {auth: {mode: passthrough}}", public + lending} {
		h.WriteFile(t, dir, "sentinel.yaml", config)
		h.Run(t, dir, "validate").Want(t, 1, "allow_public_unauthenticated")
		h.Run(t, dir, "serve").Want(t, 1, "allow_public_unauthenticated")
	}
	h.WriteFile(t, dir, "sentinel.yaml", public)
	h.Run(t, dir, "validate").Want(t, 0, "warning:", "passthrough-strict")
	h.WriteFile(t, dir, "sentinel.yaml", "listen: {host: 0.0.0.0, allow_public_unauthenticated: true}\n"+lending)
	h.Run(t, dir, "validate").Want(t, 0)
}

func TestConfigAsPeopleSaveIt(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	text := "\uFEFF" + strings.ReplaceAll(`agents:
  - {name: "${NAME:-echo}", url: "${AGENT}"}
logging: {audit: {output: audit.log}}
`+open+`  policies:
    - {name: typed, effect: Deny, conditions: {method: SendMessage}}
    - {name: elsewhere, effect: deny, conditions: {agent: gone, time: {within: 9:00 - 17:00, days: sat}}}
`, "\n", "\r\n")
	var saved []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		saved = binary.LittleEndian.AppendUint16(saved, unit)
	}
	dir := t.TempDir()
	h.WriteFile(t, dir, "conf/gateway.yaml", string(saved))
	g := h.ServeIn(t, dir, []string{"AGENT=" + agent.URL}, "--config", "conf/gateway.yaml", "--port", "0")
	g.Post(echo, h.Send("hi")).Want(t, 403, "policy_violation")
	g.Stop()
	h.Contains(t, g.Stderr.String(), "gone")
	audit, err := os.ReadFile(filepath.Join(dir, "conf", "audit.log"))
	h.Must(t, err)
	h.ParseRecords(string(audit))[0].Want(t, "a2a.policy.rule", "typed")
	h.Equal(t, "standard output", g.Stdout.String(), "")
}

func TestServeOneAgentWithoutAFile(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	g := h.ServeIn(t, t.TempDir(), nil, "--agent", agent.URL, "--port", "0")
	h.Contains(t, g.URL, "http://127.0.0.1:")
	g.Post("/", h.Send("hi")).Want(t, 200)
	agent.WantCalls(t, 1)
}

// serveHTTP2 is serveEcho behind TLS, with a client that speaks nothing else.
func serveHTTP2(t *testing.T, agentKeys ...string) (*h.Gateway, *h.Agent) {
	t.Helper()
	dir, agent := t.TempDir(), h.NewAgent(t)
	roots := h.WriteCertificate(t, dir)
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(agent, agentKeys...)+open+"listen: {tls: {cert_file: cert.pem, key_file: key.pem}}")
	g := h.ServeIn(t, dir, nil, "--port", "0")
	var onlyHTTP2 http.Protocols
	onlyHTTP2.SetHTTP2(true)
	g.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, Protocols: &onlyHTTP2}
	return g, agent
}

func TestTLSServesHTTP2(t *testing.T) {
	t.Parallel()
	g, agent := serveHTTP2(t)
	h.Contains(t, g.Post(echo, h.Send("hi")).Want(t, 200).Header.Get("Strict-Transport-Security"), "max-age=63072000")
	h.Equal(t, "card URL", g.Get(echo+cardPath).Text("url"), g.URL+echo)
	agent.Handle(oneEventThenWait)
	h.Equal(t, "event", g.OpenStream(echo, streamCall()).Event().Text("result", "kind"), "message")
}

func TestTerminationDrainsRequestsAndStreams(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open)
	finish := make(chan struct{})
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) {
		h.Emit(w, event)
		<-finish
		h.Emit(w, event)
	})
	stream := g.OpenStream(echo, streamCall())
	stream.Event()
	g.Signal(syscall.SIGTERM)
	g.Await("draining")
	close(finish)
	h.Equal(t, "the rest", strings.TrimSpace(stream.Rest()), strings.TrimSpace(event))
	h.Equal(t, "exit code", g.Wait(), 0)
	h.Equal(t, "events", g.RecordOf(stream.Response).Text("stream", "events"), "2")
}

func TestTerminationEndsWhatOutlastsTheDrain(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+"listen: {shutdown_timeout: 200ms}")
	agent.Handle(oneEventThenWait)
	stream := g.OpenStream(echo, streamCall())
	stream.Event()
	g.Signal(syscall.SIGTERM)
	h.Equal(t, "last event", stream.Event().Text("error", "reason"), "shutting_down")
	h.Equal(t, "exit code", g.Wait(), 0)
	g.RecordOf(stream.Response).Want(t, "a2a.status", "allow", "error.type", "shutting_down")
}
