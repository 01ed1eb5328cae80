package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"os"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestBundleCommands(t *testing.T) {
	t.Parallel()
	team, stranger := newPublisher(t), newPublisher(t)
	key := team.read("team.key")
	team.run("bundle", "keygen", "--out", "team").Want(t, 1, "already exists")
	h.Equal(t, "key", team.read("team.key"), key)
	info, err := os.Stat(team.path("team.key"))
	h.Must(t, err)
	h.Equal(t, "mode", info.Mode().Perm(), 0o600)

	const check = "package checks_test\n\ntest_sum if 1 + 1 == "
	repack(t, team.build("v1", "sum_test.rego", check+"2\n"), func(files map[string]string) {
		h.Equal(t, "rules", files["/rules.yaml"], denyTag("v1"))
		h.Equal(t, "files", len(files), 3) // with the manifest and the signature, and no test
	})
	verified := team.run("bundle", "verify", "v1.tar.gz", "--key", stranger.path("team.pub"), "--key", "team.pub", "--json").Want(t, 0)
	h.Equal(t, "revision", h.ParseJSON(verified.Stdout).Text("revision"), "v1")
	team.run("bundle", "verify", "v1.tar.gz", "--key", stranger.path("team.pub")).Want(t, 1, "not by a trusted key")
	team.run("bundle", "verify", "v1.tar.gz", "--key", "team.key").Want(t, 2, "is a private key")
	team.run("bundle", "verify", "missing.tar.gz", "--key", "team.pub").Want(t, 2, "missing.tar.gz")
	team.run("bundle", "verify", "v1.tar.gz").Want(t, 2, "key")
	team.run("bundle", "bogus").Want(t, 2, "bogus")

	build := func(folder, key string) h.Result {
		return team.run("bundle", "build", folder, "--key", key, "--revision", "r", "-o", "refused.tar.gz")
	}
	build(team.folder("failing", "rules.yaml", denyTag("x"), "sum_test.rego", check+"3\n"), "team.key").Want(t, 1, "test_sum")
	build(team.folder("typo", "a.rego", regoDenying("input.request.txet")), "team.key").Want(t, 1, "txet")
	build(team.folder("empty", "README.md", "No policy."), "team.key").Want(t, 2, "no policy")
	build("missing", "team.key").Want(t, 2, "missing")
	build("v1", "team.pub").Want(t, 2, "no private key")
	if _, err := os.Stat(team.path("refused.tar.gz")); err == nil {
		t.Error("a build that failed left an archive")
	}
}

func TestBundlesFromStockOPA(t *testing.T) {
	t.Parallel()
	team := newPublisher(t)
	writePair := func(name string, private, public any) {
		privateDER, err := x509.MarshalPKCS8PrivateKey(private)
		h.Must(t, err)
		publicDER, err := x509.MarshalPKIXPublicKey(public)
		h.Must(t, err)
		h.WriteFile(t, team.dir, name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: privateDER})))
		h.WriteFile(t, team.dir, name+".pub", string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: publicDER})))
	}
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	h.Must(t, err)
	ecKey, err := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	h.Must(t, err)
	writePair("rsa", rsaKey, rsaKey.Public())
	writePair("ec", ecKey, ecKey.Public())

	source := newBundleServer(t, nil)
	g := h.ServeUnready(t, agentBlock(h.NewAgent(t))+open+"bundles:\n"+source.entry("team", team.path("rsa.pub")+", "+team.path("ec.pub")))
	for algorithm, key := range map[string]string{"RS256": "rsa.key", "PS512": "rsa.key", "ES384": "ec.key"} {
		folder := team.folder(algorithm, "a.rego", regoDenying("input.request.text == data.lists.word"), "lists/data.yaml", "word: "+algorithm)
		source.serve(team.buildWithOPA(team.path(folder), "--signing-key", key, "--signing-alg", algorithm))
		h.Eventually(t, "the bundle signed with "+algorithm+" decides", func() bool { return g.Post(echo, h.Send(algorithm)).Status == 403 })
	}

	team.run("bundle", "build", "RS256", "--key", "rsa.key", "--revision", "ours", "-o", "ours.tar.gz").Want(t, 0)
	team.opa("build", "-b", "ours.tar.gz", "--verification-key", "rsa.pub", "-o", "checked.tar.gz").Want(t, 0)
}
