package e2e

import (
	"os"
	"path/filepath"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAConfiguredKeyOfCallerTokensIsRotatedInThreeSteps(t *testing.T) {
	t.Parallel()
	c := newChain(t, "")
	for _, name := range []string{"old", "new"} {
		h.Run(t, c.Dir, "bundle", "keygen", "--out", name).Want(t, 0)
	}
	use := func(keys string) {
		h.Contains(t, reloadWith(t, c.Gateway, c.config+"  delegation: {"+keys+"}\n"), `"reloaded"`)
	}
	ann := c.issuer.As("ann")

	use("signing_key: old.key, previous_keys: [new.key]")
	before, published := c.tokenAt("a", ann), c.Get("/.well-known/jwks.json").Body
	use("signing_key: new.key, previous_keys: [old.key]")
	after := c.tokenAt("a", ann)
	h.Equal(t, "another key signs", keyOf(after) != keyOf(before), true)
	h.Contains(t, published, keyOf(before), keyOf(after))
	c.send("c", h.Bearer(before)).Want(t, 200)

	use("signing_key: new.key")
	c.send("c", h.Bearer(before)).Want(t, 401)
	c.send("c", h.Bearer(after)).Want(t, 200)
}

func TestRulesAndRegoReadTheChain(t *testing.T) {
	t.Parallel()
	c := newChain(t, "")
	h.Must(t, os.Mkdir(filepath.Join(c.Dir, "policy"), 0o700))
	h.WriteFile(t, c.Dir, "policy/main.rego", `package sentinel.custom
deny contains concat(">", input.caller.chain) if count(input.caller.chain) > 1`)
	reloadWith(t, c.Gateway, c.config+"  policy_dir: policy\n  policies: [{name: not-from-a, effect: deny, conditions: {agent: [c], via: [a]}}]\n")
	ann := c.issuer.As("ann")
	atA := h.Bearer(c.tokenAt("a", ann))
	h.Contains(t, c.send("c", atA).Want(t, 403, "policy_violation").Body, "not-from-a")
	h.Contains(t, c.send("c", h.Bearer(c.tokenAt("b", atA))).Want(t, 403, "policy_violation").Text("error", "hint"), "a>b")
	c.send("c", h.Bearer(c.tokenAt("b", ann))).Want(t, 200)
}
