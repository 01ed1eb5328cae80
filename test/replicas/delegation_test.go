//go:build replicas

package replicas

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

func TestReplicasShareTheKeyAndTheCountOfAChain(t *testing.T) {
	t.Parallel()
	first, next, issuer := h.NewAgent(t), h.NewAgent(t), h.NewIssuer(t)
	c := startTogether(t, 2, fmt.Sprintf("external_url: https://gateway.example.com\nagents:\n"+
		"  - {name: first, url: '%s', caller_token: {ttl: 10m}, may_call: [echo]}\n  - {name: echo, url: '%s'}\n", first.URL, next.URL)+
		noLimits+"  auth: {mode: jwt, schemes: ["+issuer.Scheme()+"]}\n  delegation: {max_calls: 5}\n"+h.StorageBlock(servers.NewSchema(t), ""))
	keys := func(i int) string { return c[i].Get("/.well-known/jwks.json").Want(t, 200).Body }
	h.Equal(t, "the second replica's keys", keys(1), keys(0))

	c[0].Post("/agents/first/", h.Send("hi"), issuer.As("ann", h.Claims{"note": strings.Repeat("long ", 1000)})).Want(t, 200)
	token := h.Bearer(first.LastCall(t).Header.Get("X-Sentinel-Caller"))
	h.Run(t, c[0].Dir, "delegation", "rotate-key").Want(t, 0)
	h.Eventually(t, "both publish the new key", func() bool { return strings.Count(keys(0)+keys(1), `"kid"`) == 4 })
	onward := func(g *h.Gateway, _ int) *h.Response { return g.Post(echo, h.Send("hi"), token) }
	h.Equal(t, "the calls", c.race(12, onward), map[int]int{200: 5, 403: 7})
	next.WantCalls(t, 5)
}
