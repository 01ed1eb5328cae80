package e2e

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAMistypedCommandShowsWhatToType(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for args, cure := range map[string]string{
		"validate other.yaml":         "sentinel validate --config",
		"block bob":                   "sentinel block --user",
		"demo send hello":             "sentinel demo send URL TEXT",
		"policy lnit":                 `did you mean "lint"?`,
		"policy eval --teams finance": `did you mean "--team"?`,
	} {
		h.Run(t, dir, strings.Fields(args)...).Want(t, 2, cure)
	}
	h.Lacks(t, h.Run(t, dir, "serve", "--port").Want(t, 2, "needs an argument").Stderr, "did you mean")
	h.Equal(t, "--version", h.Run(t, dir, "--version").Want(t, 0).Stdout, h.Run(t, dir, "version").Want(t, 0).Stdout)
}

func TestTheFirstMistakesWithAGatewayNameTheirCure(t *testing.T) {
	t.Parallel()
	down := "http://127.0.0.1:" + h.FreePort(t)
	g := h.ServeUnready(t, "mcp: {enabled: true, port: "+h.FreePort(t)+", auth: {token: "+mcpToken+"}}\n"+
		"agents: [{name: billing, url: '"+down+"'}]\n"+
		"security: {auth: {mode: api-key, schemes: [{api_key: {secret: 0123456789abcdef0123456789abcdef, subject: ann}}]}}\n")
	run := func(args ...string) h.Result { return h.Run(t, g.Dir, args...) }
	g.Await("agent_unhealthy")
	run("status").Want(t, 1, "billing is unhealthy: ", "connection refused")
	run("demo", "send", down, "hello").Want(t, 1, "is the gateway running")
	run("demo", "agent", "--port", g.URL[strings.LastIndex(g.URL, ":")+1:]).Want(t, 1, "choose another --port")
	run("serve").Want(t, 1, "stop the gateway or other program that has it")
	run("decisions", "--token", "wrong").Want(t, 1, "it is not the mcp.auth.token in force")
	h.WriteFile(t, g.Dir, "ann.jwt", "a token")
	run("doctor", "--token", "ann.jwt").Want(t, 1, "give it with --token-file")
	g.Stop()
	h.Lacks(t, run("status").Want(t, 1, "is the gateway running").Stderr, "initialize")
}

func TestDoctorNoticesATeamsClaimThatIsNotRead(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	dir := configuredDir(t, trusting(issuer.Scheme("claims: {teams: groups}")))
	diagnose(t, dir, 0, issuer.Token("ann", h.Claims{"teams": []string{"support"}})).want("token", "warning ignored", "claims.teams", `"teams"`)
}
