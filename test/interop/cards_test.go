//go:build interop

package interop

import (
	"fmt"
	"testing"

	"github.com/a2aproject/a2a-go/a2aclient/agentcard"

	h "github.com/sentinel/sentinel/test/harness"
)

// serveSigning starts a gateway that signs its cards, with an Ed25519 key or else a P-256 one.
func serveSigning(t *testing.T, edwards bool, config string) *h.Gateway {
	t.Helper()
	dir, port := t.TempDir(), h.FreePort(t)
	if h.WriteCertificate(t, dir); edwards {
		h.WriteFile(t, dir, "key.pem", h.NewCardKey("").PEM())
	}
	h.WriteFile(t, dir, "sentinel.yaml", "card: {signing_key: key.pem}\nexternal_url: http://127.0.0.1:"+port+"\n"+config)
	return h.ServeIn(t, dir, nil, "--port", port)
}

func TestCardsSignedByTheSDKVerifyHereAndOursThere(t *testing.T) {
	t.Parallel()
	current, compat := h.StartNode(t, "signed-agent.mjs", "ALG=ES256"), h.StartNode(t, "signed-agent.mjs", "ALG=EdDSA", "COMPAT=1")
	tampered := h.StartNode(t, "signed-agent.mjs", "ALG=ES256", "TAMPER=1")
	g := serveSigning(t, false, fmt.Sprintf(`agents: [{name: current, url: '%s'}, {name: compat, url: '%s'}, {name: tampered, url: '%s'}]
security:
  rate_limit: {enabled: false}
  card_signature: {require: true, trusted_jwks_urls: ['%[1]s/jwks', '%[2]s/jwks', '%[3]s/jwks']}
`, current, compat, tampered))

	for _, name := range []string{"current", "compat"} {
		card := g.Get("/agents/"+name+"/.well-known/agent-card.json", "A2A-Version: 1.0").Want(t, 200)
		h.Equal(t, "name", card.Text("name"), "Übersetzer 翻訳 😀 <&>")
		h.Equal(t, "streaming", card.Text("capabilities", "streaming"), "false")
		runClient(t, "verify-card.mjs", g.URL+"/agents/"+name, "token")
	}
	g.Await(`"agent":"tampered".*fails against a trusted key`)
	g.Get("/agents/tampered/.well-known/agent-card.json").Want(t, 503)

	legacy, err := agentcard.NewResolver(h.NewClient(t)).Resolve(t.Context(), g.URL+"/agents/compat")
	h.Must(t, err)
	h.Equal(t, "the URL for 0.3 clients", legacy.URL, g.URL+"/agents/compat/")
}

func TestUnsignedCardsOfEitherVersionVerifyInTheSDKOnceSigned(t *testing.T) {
	t.Parallel()
	idp := startProvider(t)
	g := serveSigning(t, true, fmt.Sprintf("agents: [{name: compat, url: '%s'}, {name: legacy, url: '%s'}]\nsecurity: {rate_limit: {enabled: false}, auth: %s}",
		h.StartNode(t, "agent.mjs", "COMPAT=1"), h.StartNode(t, "agent03.mjs"), idp.auth()))
	for _, name := range []string{"compat", "legacy"} {
		runClient(t, "verify-card.mjs", g.URL+"/agents/"+name, idp.token(t, "test-client", ""))
	}
}
