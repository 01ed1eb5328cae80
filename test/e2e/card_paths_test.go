package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// cardsBelow serves one card for each folder, whose two bindings are both at the address given for it.
func cardsBelow(addresses map[string]string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		folder, _, _ := strings.Cut(r.URL.Path, "/.well-known/")
		h.Answer(fmt.Sprintf(`{"name":"n","url":%[1]q,"additionalInterfaces":[{"url":%[1]q,"transport":"HTTP+JSON"}]}`, addresses[folder]))(w, r)
	}
}

// awaitCards waits until the gateway has the card of each of these agents.
func awaitCards(t *testing.T, g *h.Gateway, caller string, names ...string) {
	t.Helper()
	for _, name := range names {
		h.Eventually(t, name+" has a card", func() bool { return g.Get("/agents/"+name+"/.well-known/agent-card.json", caller).Status == 200 })
	}
}

func TestACardKeepsACallBelowItsAgentsPath(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		host := h.NewAgent(t)
		addresses, config := map[string]string{"": "/"}, "agents:\n"+agentNamed("payroll", host.URL, "")
		cases := []struct{ card, want string }{
			{"http://0.0.0.0:9000/", "/%s/"}, {host.URL + "/rpc/", "/%s/rpc/"}, {"../", "/%s/"}, {"/%s/../", "/%s/"}, {"/%sx/", "/%s/%sx/"},
			{"http://0.0.0.0:9000/%s/a2a/", "/%s/a2a/"}, {"a2a/", "/%s/a2a/"}, {"/%s/a%2Fb/", "/%s/a%2Fb/"},
			{"/%s/%2e%2e/", ""}, {"/%s/..%2f", ""}, {"/%s/..;x/", ""}, {"/%s/%252E%252E/", ""}, {`/%s/..%5c`, ""},
		}
		for i, c := range cases {
			name := fmt.Sprint("weather", i)
			addresses["/"+name], config = strings.ReplaceAll(c.card, "%s", name), config+agentNamed(name, host.URL+"/"+name+"/", "")
		}
		host.HandleCard(cardsBelow(addresses))
		g := h.Serve(t, config)
		for i, c := range cases {
			name, before := fmt.Sprint("weather", i), len(host.Calls())
			resp := w.send(g, name, h.Message("hi"), h.Bearer("ann"))
			if c.want == "" {
				resp.Want(t, 503)
				host.WantCalls(t, before)
				continue
			}
			resp.Want(t, 200)
			h.Equal(t, c.card, strings.TrimSuffix(strings.TrimSuffix(host.LastCall(t).URI, "message:send"), "v1/"), strings.ReplaceAll(c.want, "%s", name))
		}
		g.Await(`"card_path_outside_url","agent":"weather1","calls_go_to":"/weather1/rpc/"`)
	})
}

func TestACardInAFolderOfItsOwnLeadsNoCallUpIntoAnotherAgent(t *testing.T) {
	t.Parallel()
	host := h.NewAgent(t)
	host.HandleCard(cardsBelow(map[string]string{"": "/payroll", "/weather": "http://0.0.0.0:9000/payroll", "/news": "/rpc/news"}))
	g := h.Serve(t, "agents:\n"+agentNamed("payroll", host.URL, "")+
		agentNamed("weather", host.URL, "card_path: /weather/.well-known/agent-card.json")+
		agentNamed("news", host.URL, "card_path: /news/.well-known/agent-card.json"))
	awaitCards(t, g, h.Bearer("ann"), "payroll")
	for name, status := range map[string]int{"payroll": 200, "weather": 503, "news": 200} {
		g.Post("/agents/"+name+"/", h.Send("hi"), h.Bearer("ann")).Want(t, status)
	}
	host.WantCalls(t, 2)
}

func TestACardSteersNoCallIntoAnotherAgent(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		issuer, host := h.NewIssuer(t), h.NewAgent(t)
		host.HandleCard(cardsBelow(map[string]string{
			"/a": "/a/PAYROLL/rpc", "/a/payroll": "/a/payroll/rpc", "/b": "/b/payroll", "/b/payroll": "/b/payroll",
			"/c": "/c/%70ayroll", "/c/payroll": "/c/payroll", "/d": "/d/payroll", "/d/payroll": "/d/payroll", "/e": "/a/payroll/rpc",
		}))
		g := h.Serve(t, "agents:\n"+
			agentNamed("a", host.URL+"/a", "")+agentNamed("payroll", strings.Replace(host.URL, "127.0.0.1", "localhost", 1)+"/a/payroll", "")+
			agentNamed("b", host.URL+"/b", "")+agentNamed("by-card", host.URL+"/b", "card_path: /payroll/.well-known/agent-card.json")+
			agentNamed("c-payroll", host.URL+"/c/payroll", "")+agentNamed("d", host.URL+"/d", "")+limitedJWT(issuer)+exemptLoopback)
		admin, ann := issuer.As("root", h.Claims{"permissions": []string{"agents.create", "agents.admin"}}), issuer.As("ann")
		for slug, path := range map[string]string{"c": "/c", "d-payroll": "/d/payroll", "e": "/e"} {
			register(g, slug, host.URL+path, `,"visibility":"public"`, admin).Want(t, 201)
		}
		for _, name := range []string{"a", "b", "c", "d"} {
			w.send(g, name, h.Message("hi"), ann).Want(t, 503)
		}
		host.WantCalls(t, 0)
		g.Await(`belongs to the agent \\"c-payroll`)
		for name, path := range map[string]string{"payroll": "/a/payroll/rpc", "by-card": "/b/payroll", "e": "/e/a/payroll/rpc"} {
			w.send(g, name, h.Message("hi"), ann).Want(t, 200)
			h.Equal(t, name+" is reached at "+path, strings.HasPrefix(host.LastCall(t).URI, path), true)
		}
	})
}
