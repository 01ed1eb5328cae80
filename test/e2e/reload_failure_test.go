package e2e

import (
	"html"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAFailedReloadIsShownUntilOneSucceeds(t *testing.T) {
	t.Parallel()
	config := agentBlock(h.NewAgent(t)) + withMCP + "security: {auth: {mode: none}, policy_dir: policy}\n"
	dir := policyProject(t, "sentinel.yaml", config, "policy/rules.yaml", denyTag("old"))
	g := h.ServeIn(t, dir, nil, "--port", "0").AwaitReady()
	status := func(more ...string) h.Result {
		return h.Run(t, dir, append([]string{"status", "--url", g.ManagementURL()}, more...)...)
	}
	console := func(page string) string { return html.UnescapeString(managementOf(g).Get(page).Want(t, 200).Body) }

	h.WriteFile(t, dir, "policy/rules.yaml", "policies:\n  - {name: new, efect: deny}\n"+strings.Repeat("# no shorter than before\n", 5))
	awaitLog(g, "reload_failed", "efect")
	where, why := "rules.yaml:2:17", `did you mean "effect"`
	status().Want(t, 1, "degraded", "reload failed", where, why)
	h.Contains(t, h.ParseJSON(status("--json").Stdout).Text("reload_failure", "problems"), where)
	h.Contains(t, openMCP(t, g).call("health_check", "{}").Text("reload_failure"), where)
	for _, page := range []string{"/", "/agents", "/policy"} {
		h.Contains(t, console(page), "reload failed", where, why)
	}
	sendTagged(g, "old").Want(t, 403)

	h.WriteFile(t, dir, "policy/rules.yaml", denyTag("new"))
	awaitLog(g, "reloaded", "")
	h.Lacks(t, status().Want(t, 0, "healthy").Stdout+console("/"), "reload failed", "degraded")

	// The file that status reads for the port may be the broken one.
	management, err := url.Parse(g.ManagementURL())
	h.Must(t, err)
	reloadWith(t, g, strings.Replace(config, "port: 0", "port: "+management.Port(), 1)+"lisen: {}\n")
	h.Run(t, dir, "status").Want(t, 1, "reload failed", `did you mean "listen"`)
}

func TestAReloadThatIsPutOffIsNoFailure(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells that a file is open for writing")
	}
	t.Parallel()
	g, _ := serveEcho(t, withMCP)
	file, err := os.OpenFile(filepath.Join(g.Dir, "sentinel.yaml"), os.O_WRONLY|os.O_APPEND, 0)
	h.Must(t, err)
	defer file.Close()
	_, err = file.WriteString("\npolicies: [{name: half")
	h.Must(t, err)
	g.Signal(syscall.SIGHUP)
	g.Await("it will be read once it is closed")
	h.Lacks(t, h.Run(t, g.Dir, "status", "--url", g.ManagementURL()).Want(t, 0, "healthy").Stdout+g.Stderr.String(), "reload failed", "reload_failed")
}
