package e2e

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// reloadWith replaces the configuration, sends SIGHUP, and returns what the reload logged.
func reloadWith(t *testing.T, g *h.Gateway, config string) string {
	t.Helper()
	logged := len(g.Stderr.String())
	h.Must(t, os.Rename(h.WriteFile(t, g.Dir, "draft", config), filepath.Join(g.Dir, "sentinel.yaml")))
	g.Signal(syscall.SIGHUP)
	outcome := regexp.MustCompile(`"msg":"(reloaded|reload_failed)".*\n`)
	putOff := regexp.MustCompile(`.*will be read.*\n`) // a reload that met the rename, and starts again by itself
	var log string
	h.Eventually(t, "the reload ends", func() bool {
		log = putOff.ReplaceAllString(g.Stderr.String()[logged:], "")
		return outcome.MatchString(log)
	})
	return log
}

// Ten are enough for the race detector. The slow tests make a hundred.
func TestTenReloadsUnderLoadLoseNoRequest(t *testing.T) {
	t.Parallel()
	reloadUnderLoad(t, 10)
}

func reloadUnderLoad(t *testing.T, reloads int) {
	agent := h.NewAgent(t)
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(50 * time.Millisecond) // so that every swap finds calls in flight, and the callers leave it some CPU
		h.Answer(result(`{"kind":"message","messageId":"m","role":"agent","parts":[]}`))(w, r)
	})
	config := func(i int) string { // each has other rules and other limits, and all deny the tag "always"
		return agentBlock(agent) + open + fmt.Sprintf("listen: {global_rate_limit: %d}\n", 1_000_000+i) + denyTag(fmt.Sprint("r", i)) +
			strings.TrimPrefix(denyTag("always"), "policies:\n")
	}
	g := h.Serve(t, config(0))

	var (
		allowed, denied atomic.Int64
		done            atomic.Bool
		callers         sync.WaitGroup
	)
	stop := func() {
		done.Store(true)
		callers.Wait()
	}
	defer stop()
	for range 4 {
		callers.Go(func() {
			for !done.Load() && !t.Failed() {
				h.Equal(t, "an allowed call", sendTagged(g, "other").Status, 200)
				h.Equal(t, "a denied call", sendTagged(g, "always").Status, 403)
				allowed.Add(1)
				denied.Add(1)
			}
		})
	}
	for i := 1; i <= reloads; i++ {
		h.Lacks(t, reloadWith(t, g, config(i)), "reload_failed")
		h.Eventually(t, "the new rule decides", func() bool {
			if sendTagged(g, fmt.Sprint("r", i)).Status == 403 {
				denied.Add(1)
				return true
			}
			allowed.Add(1)
			return false
		})
	}
	stop()
	t.Logf("%d calls allowed and %d denied", allowed.Load(), denied.Load())
	h.Equal(t, "exit code", g.Stop(), 0)
	h.Equal(t, "forwarded", int64(len(agent.Calls())), allowed.Load())
	// The client may have opened a spare connection and never used it, which has a record of its own.
	calls := slices.DeleteFunc(g.Records(0), func(r h.Record) bool { return r.Attribute("a2a.operation") == "connection" })
	h.Equal(t, "recorded", int64(len(calls)), allowed.Load()+denied.Load())
}

func TestStreamsCountersAndNoncesSurviveAReload(t *testing.T) {
	t.Parallel()
	const security = "security: {rate_limit: {user: {per_user: 1, burst: 2}}, replay: {nonce_policy: require}}\n"
	g, agent := serveEcho(t, security, "max_streams: 1")
	alice, bob, call := h.Bearer("alice"), h.Bearer("bob"), h.Send("hi")
	g.Post(echo, h.Send("hi"), alice).Want(t, 200)
	g.Post(echo, h.Send("hi"), alice).Want(t, 200)
	g.Post(echo, call, bob).Want(t, 200)
	resume := make(chan struct{})
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, event)
		select {
		case <-resume:
			h.Emit(w, event)
		case <-r.Context().Done():
		}
	})
	stream := g.OpenStream(echo, streamCall(), h.Bearer("carol"))
	stream.Event()

	h.Contains(t, reloadWith(t, g, agentBlock(agent, "max_streams: 1")+security+denyTag("new")), "reloaded")
	g.Post(echo, h.Send("hi"), alice).Want(t, 429, "rate_limit_exceeded")
	g.Post(echo, call, bob).Want(t, 409)
	g.Post(echo, streamCall(), h.Bearer("dave")).Want(t, 429, "stream_limit_exceeded")

	h.Contains(t, reloadWith(t, g, security+denyTag("no-agents")), "reloaded")
	close(resume)
	h.Equal(t, "the event after the reloads", stream.Event().Text("result", "kind"), "message")
}

func TestReloadSwapsAgentsAuthLimitsAndLogging(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, open)
	other := h.NewAgent(t)
	h.Lacks(t, reloadWith(t, g, agentBlock(other)+`
security:
  auth: {mode: api-key, schemes: [{api_key: {secret: a-key-that-is-long-enough}}]}
  rate_limit: {user: {per_user: 1, burst: 1}}
logging: {audit: {sampling_rate: 0}}
`), "reload_failed", "restart_needed") // --port still stands
	g.Post(echo, h.Send("hi")).Want(t, 401)
	unsampled := g.Post(echo, h.Send("hi"), h.Bearer("a-key-that-is-long-enough")).Want(t, 200)
	g.RecordOf(g.Post(echo, h.Send("hi"), h.Bearer("a-key-that-is-long-enough")).Want(t, 429))
	other.WantCalls(t, 1)

	h.WriteFile(t, g.Dir, "sentinel.yaml", agentBlock(other)+open+"logging: {level: error}\n"+denyTag("quiet"))
	awaitTag(t, g, "quiet", 403)
	g.Stop()
	h.Lacks(t, g.Stderr.String(), "draining")
	h.Lacks(t, g.Stdout.String(), unsampled.TraceID)
}

func TestBadFileIsReportedAndChangesNothing(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open+denyTag("kept"))
	for config, reason := range map[string]string{
		"":                                "sets nothing",
		"# Only a comment":                "sets nothing",
		"agents: [":                       "sentinel.yaml:1",
		agentBlock(agent) + "securty: {}": "securty",
		agentBlock(agent) + open + "  policy_dir: missing":     "policy_dir",
		agentBlock(agent, "ca_file: missing.pem") + open:       "ca_file",
		agentBlock(agent) + open + "listen: {host: 192.0.2.1}": "other machines",
	} {
		h.Contains(t, reloadWith(t, g, config), "reload_failed", reason)
		sendTagged(g, "kept").Want(t, 403)
		sendTagged(g, "other").Want(t, 200)
	}
}

func TestKeysThatNeedARestartAreNamed(t *testing.T) {
	t.Parallel()
	dir, agent := t.TempDir(), h.NewAgent(t)
	h.WriteCertificate(t, dir)
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(agent)+open+"listen: {port: 0}")
	g := h.ServeIn(t, dir, nil)
	for range 2 { // they are compared with what runs, and not with the last file
		h.Contains(t, reloadWith(t, g, agentBlock(agent)+open+denyTag("new")+`
listen: {host: localhost, port: 1, max_connections: 5, tls: {cert_file: cert.pem, key_file: key.pem}}
storage: {dir: elsewhere}
logging: {audit: {output: audit.log}}
telemetry: {otlp: {protocol: grpc}}
`), "reloaded", `"keys":["listen.host","listen.port","listen.max_connections","listen.tls","storage.dir","logging.audit.output","telemetry.otlp.protocol"]`)
		g.RecordOf(sendTagged(g, "new").Want(t, 403))
	}
}

func TestRenewedCertificateIsServed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	roots := h.WriteCertificate(t, filepath.Join(dir, "tls"))
	h.WriteFile(t, dir, "sentinel.yaml", open+"listen: {tls: {cert_file: tls/cert.pem, key_file: tls/key.pem}}")
	g := h.ServeIn(t, dir, nil, "--port", "0")
	trusted := func() bool {
		conn, err := (&tls.Dialer{Config: &tls.Config{RootCAs: roots}}).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.URL, "https://"))
		return err == nil && conn.Close() == nil
	}
	h.WriteFile(t, dir, "tls/key.pem", "not yet")
	awaitLog(g, "reload_failed", "listen.tls")
	h.Equal(t, "the old certificate is served", trusted(), true)
	roots = h.WriteCertificate(t, filepath.Join(dir, "tls"))
	h.Eventually(t, "the new certificate is served", trusted)
}

func TestHangupWithoutAFile(t *testing.T) {
	t.Parallel()
	g := h.ServeIn(t, t.TempDir(), nil, "--agent", h.NewAgent(t).URL, "--port", "0")
	g.Signal(syscall.SIGHUP)
	awaitLog(g, "reload_failed", "without a configuration file")
	g.Get("/readyz").Want(t, 200)

	demo := h.Launch(t, h.Command(t.TempDir(), nil, "demo", "--port", "0"))
	demo.Await("Still serving")
	demo.Signal(syscall.SIGHUP)
	h.Equal(t, "exit code", demo.Stop(), 0)
}
