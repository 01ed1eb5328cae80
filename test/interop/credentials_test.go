//go:build interop

package interop

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// The provider's tokens last two seconds, and the agent takes none that has expired.
func TestClientCredentialsThroughATokensExpiry(t *testing.T) {
	t.Parallel()
	var firstExpiry, expired atomic.Int64
	agent := h.NewAgent(t)
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		_, rest, _ := strings.Cut(r.Header.Get("Authorization"), ".")
		encoded, _, _ := strings.Cut(rest, ".")
		payload, _ := base64.RawURLEncoding.DecodeString(encoded)
		claims := h.ParseJSON(string(payload))
		h.Equal(t, "claims", claims.Text("client_id")+" "+claims.Text("aud")+" "+claims.Text("scope"), "short-client urn:billing a2a:write")
		var expiry int64
		_, _ = fmt.Sscan(claims.Text("exp"), &expiry)
		if firstExpiry.CompareAndSwap(0, expiry); time.Now().Unix() >= expiry {
			expired.Add(1)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		h.Answer(`{"jsonrpc":"2.0","id":1,"result":{"kind":"message","role":"agent","messageId":"m","parts":[]}}`)(w, r)
	})
	g := h.Serve(t, fmt.Sprintf(`agents:
  - name: billing
    url: %s
    auth: {oauth2: {token_url: '%s/token', client_id: short-client, client_secret: test-secret, scopes: ['a2a:write'], resource: 'urn:billing'}}
listen: {global_rate_limit: 0}
security: {auth: {mode: none}, rate_limit: {enabled: false}}
`, agent.URL, startProvider(t).url))

	g.Post("/agents/billing/", h.Send("hi")).Want(t, 200)
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for pace := time.Tick(10 * time.Millisecond); time.Now().Unix() < firstExpiry.Load()+2 && !t.Failed(); <-pace {
				g.Post("/agents/billing/", h.Send("hi")).Want(t, 200)
			}
		})
	}
	callers.Wait()
	tokens := map[string]bool{}
	for _, call := range agent.Calls() {
		tokens[call.Header.Get("Authorization")] = true
	}
	t.Logf("%d calls with %d tokens, %d with one that had expired", len(agent.Calls()), len(tokens), expired.Load())
	if len(tokens) < 2 || len(tokens) > 12 {
		t.Errorf("the calls had %d tokens, want about one for each second", len(tokens))
	}
}
