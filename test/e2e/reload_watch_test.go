package e2e

import (
	"encoding/pem"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

const withPolicyDir = open + "  policy_dir: policy\n"

// servePolicyDir starts a gateway whose policy folder has a file for each tag, and more in its configuration.
func servePolicyDir(t *testing.T, more string, tags ...string) (g *h.Gateway, folder string) {
	t.Helper()
	dir := t.TempDir()
	for _, tag := range tags {
		h.WriteFile(t, dir, "policy/"+tag+".yaml", denyTag(tag))
	}
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t))+withPolicyDir+more)
	return h.ServeIn(t, dir, nil, "--port", "0"), filepath.Join(dir, "policy")
}

func TestConfigIsFollowedHoweverItIsReplaced(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open)
	file, config := filepath.Join(g.Dir, "sentinel.yaml"), func(tag string) string { return agentBlock(agent) + open + denyTag(tag) }
	for _, tag := range []string{"a", "b"} { // the watch must outlive each way
		h.WriteFile(t, g.Dir, "sentinel.yaml", config(tag+"1"))
		awaitTag(t, g, tag+"1", 403)
		h.Must(t, os.Rename(h.WriteFile(t, g.Dir, "draft", config(tag+"2")), file))
		awaitTag(t, g, tag+"2", 403)
		h.Must(t, os.Remove(file))
		h.WriteFile(t, g.Dir, "sentinel.yaml", config(tag+"3"))
		awaitTag(t, g, tag+"3", 403)
	}
	h.Must(t, os.Remove(file))
	awaitLog(g, "reload_failed", "does not exist")
	sendTagged(g, "b3").Want(t, 403)
	h.WriteFile(t, g.Dir, "sentinel.yaml", config("back"))
	awaitTag(t, g, "back", 403)
}

func TestKubernetesVolumesAreFollowed(t *testing.T) {
	t.Parallel()
	dir, agent := t.TempDir(), h.NewAgent(t)
	project := func(volume, name, content string) {
		h.Project(t, filepath.Join(dir, volume), map[string]string{name: content})
	}
	project("", "sentinel.yaml", agentBlock(agent)+withPolicyDir)
	project("policy", "rules.yaml", denyTag("p0"))
	g := h.ServeIn(t, dir, nil, "--port", "0")
	for _, version := range []string{"1", "2"} {
		project("", "sentinel.yaml", agentBlock(agent)+withPolicyDir+denyTag("c"+version))
		awaitTag(t, g, "c"+version, 403)
		project("policy", "rules.yaml", denyTag("p"+version))
		awaitTag(t, g, "p"+version, 403)
	}
}

func TestPolicyFolderIsFollowed(t *testing.T) {
	t.Parallel()
	g, folder := servePolicyDir(t, "", "a", "b")
	h.WriteFile(t, folder, "new/deep/rules.yaml", denyTag("c"))
	awaitTag(t, g, "c", 403)
	h.WriteFile(t, folder, "new/deep/rules.yaml", denyTag("d"))
	awaitTag(t, g, "d", 403)
	h.Must(t, os.Remove(filepath.Join(folder, "a.yaml")))
	awaitTag(t, g, "a", 200)

	h.WriteFile(t, folder, "broken.rego", "package")
	awaitLog(g, "reload_failed", "broken.rego")
	sendTagged(g, "b").Want(t, 403)

	h.WriteFile(t, g.Dir, "next/rules.yaml", denyTag("e"))
	h.Must(t, os.Rename(folder, folder+".old"))
	h.Must(t, os.Rename(filepath.Join(g.Dir, "next"), folder))
	awaitTag(t, g, "e", 403)
	h.WriteFile(t, folder, "rules.yaml", denyTag("f"))
	awaitTag(t, g, "f", 403)
}

func TestFolderInMidReplacementLiftsNoRule(t *testing.T) {
	t.Parallel()
	g, folder := servePolicyDir(t, "", "a", "b")
	h.WriteFile(t, folder, "b.yaml", "")
	awaitLog(g, "reload_failed", "b.yaml")
	h.Must(t, os.RemoveAll(folder))
	awaitLog(g, "reload_failed", "no such file")
	h.Must(t, os.Mkdir(folder, 0o700))
	g.Signal(syscall.SIGHUP)
	awaitLog(g, "reload_failed", "policy_dir has become empty")

	h.WriteFile(t, folder, "a.yaml", denyTag("a"))
	keepSending(t, g, "b", 403, 600*time.Millisecond) // a slow copy
	h.WriteFile(t, folder, "b.yaml", denyTag("b"))
	h.WriteFile(t, folder, "c.yaml", denyTag("c"))
	awaitTag(t, g, "c", 403)
}

func TestHalfWrittenConfigLiftsNoRule(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells that a file is open for writing")
	}
	t.Parallel()
	g, agent := serveEcho(t, open+denyTag("a"))
	file, err := os.Create(filepath.Join(g.Dir, "sentinel.yaml"))
	h.Must(t, err)
	defer file.Close()
	_, err = file.WriteString(agentBlock(agent) + open) // valid as far as it goes
	h.Must(t, err)
	awaitLog(g, "reload_waiting", "sentinel.yaml")
	g.Signal(syscall.SIGHUP)
	awaitLog(g, "reload_waiting", "it will be read once it is closed")
	sendTagged(g, "a").Want(t, 403)

	_, err = file.WriteString(denyTag("b"))
	h.Must(t, err)
	h.Must(t, file.Close())
	awaitTag(t, g, "b", 403)
}

func TestOwnFilesCauseNoReload(t *testing.T) {
	t.Parallel()
	g, folder := servePolicyDir(t, "storage: {dir: policy/state}\nlogging: {audit: {output: policy/audit.log}}\n", "a")
	h.WriteFile(t, folder, "b.yaml", denyTag("b"))
	awaitTag(t, g, "b", 403) // whose calls write records all the while
	keepSending(t, g, "other", 200, time.Second)
	h.Equal(t, "reloads", strings.Count(g.Stderr.String(), `"msg":"reload`), 1)
}

func TestAnAgentsAuthorityIsFollowed(t *testing.T) {
	t.Parallel()
	agent, dir := h.NewUnstartedAgent(t), t.TempDir()
	agent.StartTLS()
	h.WriteCertificate(t, dir)
	g := h.ServeUnready(t, agentBlock(agent, "ca_file: "+filepath.Join(dir, "cert.pem"))+open)
	g.Post(echo, h.Send("hi")).Want(t, 503, "agent_unavailable")
	h.WriteFile(t, dir, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: agent.Certificate().Raw})))
	g.AwaitReady().Post(echo, h.Send("hi")).Want(t, 200)
}
