//go:build compat

package compat

import (
	"os"
	"path/filepath"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// keptBundle is a gateway's folder whose bundle, team.tar.gz, has gone. Only the copy that it kept is left.
const keptBundle = "testdata/kept-bundle"

func bundleConfig(t *testing.T) string {
	return "agents: [{name: echo, url: '" + h.NewAgent(t).URL + "'}]\nsecurity: {auth: {mode: none}}\nstorage: {dir: storage}\n" +
		"bundles: [{name: team, path: team.tar.gz, public_keys: [team.pub]}]"
}

func TestAKeptBundleAndItsSerial(t *testing.T) {
	t.Parallel()
	if *record {
		recordKeptBundle(t)
	}
	dir := t.TempDir()
	h.Must(t, os.CopyFS(dir, os.DirFS(keptBundle)))
	h.WriteFile(t, dir, "sentinel.yaml", bundleConfig(t))
	g := h.ServeIn(t, dir, nil, "--port", "0")
	h.Contains(t, g.RecordOf(g.Post("/", h.Send("hi")).Want(t, 403, "policy_violation")).Attribute("a2a.policy.revision"), "team@newer")
	g.Stop()

	h.Must(t, os.Remove(filepath.Join(dir, "storage/bundles/team.tar.gz")))
	h.Must(t, os.Rename(filepath.Join(dir, "older.tar.gz"), filepath.Join(dir, "team.tar.gz")))
	h.ServeUnreadyIn(t, dir, nil, "--port", "0").Await(`bundle_failed.*was active before`)
}

func recordKeptBundle(t *testing.T) {
	dir := t.TempDir()
	h.WriteFile(t, dir, "policy/rules.yaml", "policies: [{name: closed, effect: deny}]")
	h.Run(t, dir, "bundle", "keygen", "--out", "team").Want(t, 0)
	h.Run(t, dir, "bundle", "build", "policy", "--key", "team.key", "--revision", "older", "-o", "older.tar.gz").Want(t, 0)
	h.Run(t, dir, "bundle", "build", "policy", "--key", "team.key", "--revision", "newer", "-o", "team.tar.gz").Want(t, 0)
	h.WriteFile(t, dir, "sentinel.yaml", bundleConfig(t))
	h.ServeIn(t, dir, nil, "--port", "0").Stop()
	for _, name := range []string{"team.pub", "older.tar.gz", "storage/bundles/team.tar.gz", "storage/bundles/team.serial"} {
		content, err := os.ReadFile(filepath.Join(dir, name))
		h.Must(t, err)
		h.WriteFile(t, keptBundle, name, string(content))
	}
}

func TestAKeptAuditLogIsJudgedAgain(t *testing.T) {
	t.Parallel()
	if *record {
		lines := facts{}
		for _, line := range auditedCalls(t) {
			lines.add(line.Text())
		}
		lines.hold(t, "audit.log")
	}
	dir := t.TempDir()
	h.WriteFile(t, dir, "audit.log", read(t, "audit.log"))
	h.WriteFile(t, dir, "sentinel.yaml", `agents: [{name: echo, url: 'http://127.0.0.1:9'}]
policies: [{name: leaver, effect: deny, conditions: {user: ann, team: eng, source_ip: {cidr: 127.0.0.1/32}}}]`)
	report := facts{}
	for key, value := range h.ParseJSON(h.Run(t, dir, "policy", "diff", "audit.log", "--json").Want(t, 1).Stdout).Value.(map[string]any) {
		if _, isCount := value.(float64); isCount {
			report.addDocument(key, value)
		}
	}
	report.hold(t, "audit-diff.txt")
}
