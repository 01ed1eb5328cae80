package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestASignedAuditLogShowsEveryChange(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := filepath.Join(dir, "audit.log")
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t))+open+`
external_url: http://localhost:1
identity: {dev: true}
logging: {audit: {output: audit.log, signing_key: audit.key}}`)
	h.Run(t, dir, "validate").Want(t, 1, "logging.audit.signing_key: the file cannot be read")
	h.Run(t, dir, "bundle", "keygen", "--out", "audit").Want(t, 0)
	verify := func(args ...string) h.Result {
		return h.Run(t, dir, append([]string{"audit", "verify", "--key", "audit.pub"}, args...)...)
	}
	call := func(g *h.Gateway) { awaitLine(t, path, g.Post(echo, h.Send("hi")).Want(t, 200)) }

	g := h.ServeIn(t, dir, nil, "--port", "0")
	for _, old := range []string{".1", ".2"} {
		call(g)
		h.Must(t, os.Rename(path, path+old))
		g.Signal(syscall.SIGHUP)
		h.Eventually(t, "the new file is begun", func() bool {
			content, _ := os.ReadFile(path)
			return strings.Contains(string(content), `"reopen"`)
		})
	}
	h.Run(t, dir, "identity", "workspace", "add", "--slug", "eng").Want(t, 0)
	call(g)
	g.Kill()
	verify("audit.log", "audit.log.1", "audit.log.2").Want(t, 0, "has not signed a stop", "runs: 2")
	g = h.ServeIn(t, dir, nil, "--port", "0")
	call(g)
	g.Stop()

	report := h.ParseJSON(verify("audit.log.2", "audit.log", "audit.log.1", "--json").Want(t, 0).Stdout)
	h.Equal(t, "the last run", report.Text("runs", 2, "state"), "stopped")
	verify("audit.log", "--strict").Want(t, 1, "fail --strict")
	verify("audit.log.1", "audit.log").Want(t, 1, "audit.log:1: lines of run", "are missing")
	h.WriteFile(t, dir, "edited", strings.Replace(readFile(t, dir, "audit.log.1"), `"a2a.target_agent":"echo"`, `"a2a.target_agent":"ohce"`, 1))
	verify("edited").Want(t, 1, "this line was edited")
	verify("absent").Want(t, 2)
	h.Run(t, dir, "audit", "verify", "audit.log", "--key", "audit.key").Want(t, 2, "this is a private key")
	h.Run(t, dir, "policy", "diff", "audit.log.1").Want(t, 0, "0 unknown", "other lines skipped")
}

func TestRunsOnStandardOutputAreLinked(t *testing.T) {
	t.Parallel()
	dir := policyProject(t, "sentinel.yaml", agentBlock(h.NewAgent(t))+open+"logging: {audit: {signing_key: audit.key}}")
	h.Run(t, dir, "bundle", "keygen", "--out", "audit").Want(t, 0)
	for _, name := range []string{"1", "2", "3"} {
		g := h.ServeIn(t, dir, nil, "--port", "0")
		g.Post(echo, h.Send("hi")).Want(t, 200)
		g.Stop()
		h.WriteFile(t, dir, name, g.Stdout.String())
	}
	h.Run(t, dir, "audit", "verify", "--key", "audit.pub", "--strict", "3", "1", "2").Want(t, 0, "runs: 3")
	h.Run(t, dir, "audit", "verify", "--key", "audit.pub", "1", "3").Want(t, 1, "which is missing")
}
