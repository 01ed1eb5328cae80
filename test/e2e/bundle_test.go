package e2e

import (
	"archive/tar"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// serveBundle starts a gateway whose one bundle, team, is archive at first.
func serveBundle(t *testing.T, team *publisher, archive []byte) (*h.Gateway, *bundleServer) {
	t.Helper()
	source := newBundleServer(t, archive)
	g, _ := serveEcho(t, open+"bundles:\n"+source.entry("team", team.path("team.pub")))
	return g, source
}

func restarted(t *testing.T, g *h.Gateway) *h.Gateway {
	t.Helper()
	g.Kill()
	return h.ServeIn(t, g.Dir, nil, "--port", "0")
}

// wantInForce checks that the bundle made by publisher.build as revision decides.
func wantInForce(t *testing.T, g *h.Gateway, revision string) {
	t.Helper()
	record := g.RecordOf(sendTagged(g, revision).Want(t, 403, "policy_violation"))
	h.Contains(t, record.Attribute("a2a.policy.revision"), "@"+revision)
	sendTagged(g, "other").Want(t, 200)
}

func wantNotReady(t *testing.T, g *h.Gateway) {
	t.Helper()
	g.Get("/healthz").Want(t, 200)
	h.Contains(t, g.Get("/readyz").Want(t, 503).Body, "bundle")
	sendTagged(g, "other").Want(t, 503, "policy_not_ready")
}

func TestBundleStory(t *testing.T) {
	t.Parallel()
	team := newPublisher(t)
	first := team.build("v1", "custom.rego", regoDenying("input.request.text in data.words.banned"), "words/data.yaml", "banned: [secret]\n")
	second := team.build("v2")
	team.run("bundle", "verify", "v1.tar.gz", "--key", "team.pub").Want(t, 0, "v1")
	opaVerifies := func(file string) h.Result {
		return team.opa("build", "-b", file, "--verification-key", "team.pub", "--signing-alg", "ES256", "-o", "checked.tar.gz")
	}
	opaVerifies("v1.tar.gz").Want(t, 0)

	t.Log("pull and enforce")
	g, source := serveBundle(t, team, first)
	wantInForce(t, g, "v1")
	h.Contains(t, g.Post(echo, h.Send("secret")).Want(t, 403).Body, "said the bundle")

	t.Log("tamper")
	tampered := repack(t, second, func(files map[string]string) { files["/rules.yaml"] = "policies: []" })
	h.WriteFile(t, team.dir, "tampered.tar.gz", string(tampered))
	opaVerifies("tampered.tar.gz").Want(t, 1, "digest mismatch")
	team.run("bundle", "verify", "tampered.tar.gz", "--key", "team.pub").Want(t, 1, "altered")
	source.serve(tampered)
	awaitLog(g, "bundle_failed", "altered after signing")
	wantInForce(t, g, "v1")

	t.Log("update, then roll back")
	source.serve(second)
	awaitTag(t, g, "v2", 403)
	sendTagged(g, "v1").Want(t, 200)
	source.serve(first)
	awaitLog(g, "bundle_failed", "was active before")
	wantInForce(t, g, "v2")
	g = restarted(t, g)
	awaitLog(g, "bundle_failed", "was active before")
	wantInForce(t, g, "v2")
	source.serve(team.build("v1"))
	awaitTag(t, g, "v1", 403)

	t.Log("restart offline")
	source.Close()
	wantInForce(t, restarted(t, g), "v1")
}

func TestBrokenBundleBetweenGoodOnes(t *testing.T) {
	t.Parallel()
	team := newPublisher(t)
	good := team.buildWithOPA(team.folder("good", "a.rego", regoDenying(`input.request.text == "one"`)))
	broken := team.buildWithOPA(team.folder("broken", "a.rego", regoDenying(`input.request.txet == "two"`)))
	fixed := team.buildWithOPA(team.folder("fixed", "a.rego", regoDenying(`input.request.text == "two"`)))
	g, source := serveBundle(t, team, good)
	source.await304s(t, 2)

	source.serve(broken)
	awaitLog(g, "bundle_failed", `\"broken\" does not compile`)
	awaitLog(g, "bundle_failed", `"active_revision":"good"`)
	g.Post(echo, h.Send("one")).Want(t, 403)
	g.Get("/readyz").Want(t, 200)

	source.serve(fixed)
	awaitLog(g, "bundle_activated", `"revision":"fixed"`)
	g.Post(echo, h.Send("one")).Want(t, 200)
	g.Post(echo, h.Send("two")).Want(t, 403)
}

func TestBadBundlesLeaveTheLastGoodOne(t *testing.T) {
	t.Parallel()
	team, stranger := newPublisher(t), newPublisher(t)
	g, source := serveBundle(t, team, team.build("v1"))
	next, plain := team.build("v2"), team.folder("plain", "a.rego", regoDenying("false"))
	edited := func(edit func(map[string]string)) []byte { return repack(t, next, edit) }
	for _, bad := range []struct {
		archive []byte
		reason  string
	}{
		{[]byte("<html>Sign in</html>"), "not a whole .tar.gz"},
		{edited(func(files map[string]string) { delete(files, "/.signatures.json") }), "not signed"},
		{next[:len(next)/2], "not a whole .tar.gz"},
		{stranger.build("v2"), "not by a trusted key"},
		{edited(func(files map[string]string) { files["/more.yaml"] = denyTag("more") }), "added after signing"},
		{team.buildWithOPA(plain, "--signing-key", "team.pub", "--signing-alg", "HS256"), "not by a trusted key"},
		{edited(func(files map[string]string) { delete(files, "/rules.yaml") }), "removed after signing"},
		{edited(func(files map[string]string) { files["/.manifest"] = `{"revision":"v3"}` }), "altered after signing"},
		{edited(func(files map[string]string) { files["rules.yaml"] = files["/rules.yaml"] }), "twice"},
		{edited(func(files map[string]string) { files["/patch.json"] = `{"data":[]}` }), "delta bundle"},
		{team.buildWithOPA(plain), "has no serial"},
		{make([]byte, 64<<20+1), "larger than 64 MB"},
		{tarball(t, func(w *tar.Writer) { h.Must(t, w.WriteHeader(&tar.Header{Name: "data.json", Size: 256<<20 + 1})) }), "more than 256 MB"},
		{edited(func(files map[string]string) {
			for i := range 10_000 {
				files[strconv.Itoa(i)] = ""
			}
		}), "more than 10000 files"},
	} {
		logged := len(g.Stderr.String())
		source.serve(bad.archive)
		h.Eventually(t, "a bundle is refused as: "+bad.reason, func() bool { return strings.Contains(g.Stderr.String()[logged:], bad.reason) })
		wantInForce(t, g, "v1")
	}
	source.serve(next)
	awaitTag(t, g, "v2", 403)
}

func TestNothingIsForwardedUntilEveryBundleIsActive(t *testing.T) {
	t.Parallel()
	team, agent := newPublisher(t), h.NewAgent(t)
	team.build("local")
	source := newBundleServer(t, nil)
	g := h.ServeUnready(t, agentBlock(agent)+open+"bundles:\n"+
		"  - {name: disk, path: "+team.path("local.tar.gz")+", public_keys: "+team.path("team.pub")+"}\n"+
		"  - {name: web, url: '"+source.URL+"/b?sig=hush-query', headers: {Authorization: Bearer hush-header},\n"+
		"     public_keys: "+team.path("team.pub")+", poll_interval: 100ms}\n")
	awaitLog(g, "bundle_failed", "HTTP 500")
	wantNotReady(t, g)
	agent.WantCalls(t, 0)

	source.serve(team.build("remote"))
	g.AwaitReady()
	wantInForce(t, g, "local")
	wantInForce(t, g, "remote")

	source.Close()
	h.Equal(t, "credentials", source.last.URL.RawQuery+" "+source.last.Header.Get("Authorization"), "sig=hush-query Bearer hush-header")
	awaitLog(g, "bundle_failed", "connection refused")
	h.Lacks(t, g.Stdout.String()+g.Stderr.String(), "hush")

	team.build("newer")
	h.Must(t, os.Rename(team.path("newer.tar.gz"), team.path("local.tar.gz")))
	awaitTag(t, g, "newer", 403) // long before its poll_interval
}

func TestOneBrokenBundleDoesNotHoldBackAnother(t *testing.T) {
	t.Parallel()
	team := newPublisher(t)
	one, two, key := newBundleServer(t, team.build("a1")), newBundleServer(t, team.build("b1", "x/data.json", "1")), team.path("team.pub")
	g, _ := serveEcho(t, open+"bundles:\n"+one.entry("a", key)+two.entry("b", key))
	one.serve(team.build("a2", "x/data.json", "2")) // which b defines
	awaitLog(g, "bundle_failed", "does not compile")
	two.serve(team.build("b2", "x/data.json", "3"))
	awaitTag(t, g, "b2", 403)
	wantInForce(t, g, "a1")

	g = restarted(t, g)
	wantInForce(t, g, "a1")
	two.serve(team.build("b3"))
	awaitTag(t, g, "a2", 403)
	wantInForce(t, g, "b3")
}

func TestKeptCopyIsVerifiedAndTheSerialOutlivesIt(t *testing.T) {
	t.Parallel()
	team := newPublisher(t)
	old, current := team.build("v1"), team.build("v2")
	g, source := serveBundle(t, team, current)
	kept := filepath.Join(g.Dir, ".sentinel", "bundles")
	for name, want := range map[string]string{"": "drwx------", "team.tar.gz": "-rw-------", "team.serial": "-rw-------"} {
		info, err := os.Stat(filepath.Join(kept, name))
		h.Must(t, err)
		h.Equal(t, "mode of "+name, info.Mode().String(), want)
	}

	source.serve(old)
	for reason, archive := range map[string][]byte{
		"altered":           repack(t, current, func(files map[string]string) { files["/rules.yaml"] = "policies: []" }),
		"was active before": old,
	} {
		h.WriteFile(t, kept, "team.tar.gz", string(archive))
		g.Kill()
		g = h.ServeUnreadyIn(t, g.Dir, nil, "--port", "0")
		awaitLog(g, "bundle_copy_refused", reason)
		awaitLog(g, "bundle_failed", "was active before")
		wantNotReady(t, g)
	}
	source.serve(current)
	wantInForce(t, g.AwaitReady(), "v2")

	g.Kill()
	h.WriteFile(t, kept, "team.serial", "garbage")
	h.Run(t, g.Dir, "serve", "--port", "0").Want(t, 1, "does not hold a serial")
}

func TestKeyRotation(t *testing.T) {
	t.Parallel()
	old, fresh, agent := newPublisher(t), newPublisher(t), h.NewAgent(t)
	source := newBundleServer(t, old.build("v1"))
	trusting := func(keys ...string) string {
		return agentBlock(agent) + open + "bundles:\n" + source.entry("team", strings.Join(keys, ", "))
	}
	g := h.Serve(t, trusting(old.path("team.pub")))

	h.Contains(t, reloadWith(t, g, trusting(fresh.path("team.pub"))), "reload_failed", "not by a trusted key")
	wantInForce(t, g, "v1")

	h.Contains(t, reloadWith(t, g, trusting(old.path("team.pub"), fresh.path("team.pub"))), "reloaded")
	source.serve(fresh.build("v2"))
	awaitTag(t, g, "v2", 403)

	h.Contains(t, reloadWith(t, g, trusting(fresh.path("team.pub"))), "reloaded")
	source.serve(old.build("v3"))
	awaitLog(g, "bundle_failed", `or is limited to a scope","active":true,"active_revision":"v2"`)
	wantInForce(t, g, "v2")
}

func TestReloadFetchesANewBundleBeforeTheSwap(t *testing.T) {
	t.Parallel()
	team, source := newPublisher(t), newBundleServer(t, nil)
	g, agent := serveEcho(t, open)
	withBundle := agentBlock(agent) + open + "bundles:\n" + source.entry("team", team.path("team.pub"))
	h.Contains(t, reloadWith(t, g, withBundle), "reload_failed", "HTTP 500")
	sendTagged(g, "v1").Want(t, 200)

	source.serve(team.build("v1"))
	h.Contains(t, reloadWith(t, g, withBundle), "reloaded")
	wantInForce(t, g, "v1")

	source.Close()
	h.Contains(t, reloadWith(t, g, withBundle+denyTag("own")), "reloaded")
	wantInForce(t, g, "v1")
	h.Contains(t, reloadWith(t, g, agentBlock(agent)+open), "reloaded")
	sendTagged(g, "v1").Want(t, 200)
}
