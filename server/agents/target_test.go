package agents_test

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

// mounted is an agent on a shared server. A call to it goes to want, or is refused with want in the cause.
type mounted struct{ url, cardPath, keys, says, tenant, want string }

func TestWhereTheCardsOfOneServerLead(t *testing.T) {
	t.Parallel()
	const theirs, tie = "belongs to the agent", "the same endpoint as"
	for name, mounts := range map[string][]mounted{
		"up from a card's folder": {{says: "/", want: "/"}, {cardPath: "/w/card.json", keys: "headers: {X-Trace: w}", says: "http://0.0.0.0:9000/", want: theirs}},
		"with a last slash":       {{says: "/rpc", want: "/rpc"}, {cardPath: "/w/card.json", says: "/rpc/", want: theirs}},
		"with a query":            {{says: "/rpc", want: "/rpc"}, {cardPath: "/w/card.json", says: "/rpc?x=1", want: theirs}},
		"with a tenant":           {{says: "/rpc", want: "/rpc"}, {cardPath: "/w/card.json", says: "/rpc", tenant: "w", want: theirs}},
		"down into a folder":      {{says: "/p/", want: theirs}, {cardPath: "/p/card.json", says: "/p/", want: "/p/"}},
		"outside both homes":      {{cardPath: "/p" + a2a.CardPath, says: "/rpc/p", want: tie}, {cardPath: "/w" + a2a.CardPath, says: "/RPC/p/", want: tie}},
		"in one home":             {{says: "/rpc", want: tie}, {cardPath: "/w.json", keys: "headers: {X-Trace: w}", says: "/rpc?x=1", want: tie}},
		"apart by path":           {{cardPath: "/cards/p.json", says: "/p", want: "/p"}, {cardPath: "/cards/w.json", says: "/w", want: "/w"}},
		"apart by query":          {{says: "/?a=p", want: "/?a=p"}, {cardPath: "/w.json", says: "/?a=w", want: "/?a=w"}},
		"with both queries":       {{says: "/?a=p", want: "/?a=p"}, {cardPath: "/w/card.json", says: "/?a=w&a=p", want: theirs}},
		"apart by tenant":         {{says: "/", tenant: "p", want: "/"}, {cardPath: "/w.json", says: "/", tenant: "w", want: "/"}},
		"two names for one card":  {{cardPath: "/w/card.json", says: "/rpc", want: "/rpc"}, {cardPath: "/w/card.json", keys: "headers: {X-Key: k}", says: "/rpc", want: "/rpc"}},
		"one agent at two urls":   {{says: "/a2a", want: "the same url and card_path"}, {url: "/a2a", says: "/a2a", want: "/a2a"}},

		"elsewhere on its server":  {{url: "/agents/a", says: "HOST/api/a", want: "/api/a"}, {url: "/agents/b", says: "HOST/api/b", want: "/api/b"}},
		"where it listens":         {{url: "/a", says: "http://0.0.0.0:PORT/rpc", want: "/a/rpc"}},
		"on another port":          {{url: "/a", says: "http://127.0.0.1:1/rpc", want: "/a/rpc"}},
		"elsewhere, into a home":   {{says: "/", want: "/"}, {url: "/w", says: "HOST/rpc", want: "/w/rpc"}},
		"elsewhere, at an agent's": {{url: "/p", says: "HOST/api/p", want: tie}, {url: "/w", says: "HOST/api/p", want: tie}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			set := startMounted(t, mounts)
			for i, agent := range set.All() {
				target, err := set.Target(agent, &a2a.Call{Binding: a2a.JSONRPC, Version: a2a.V1, Tenant: mounts[i].tenant})
				if want := mounts[i].want; want[0] != '/' {
					h.Contains(t, fmt.Sprint(errors.Unwrap(err)), want)
					continue
				}
				h.Must(t, err)
				h.Equal(t, "target", target.RequestURI(), mounts[i].want)
			}
		})
	}
}

func startMounted(t *testing.T, mounts []mounted) *agents.Set {
	t.Helper()
	host, served, text := h.NewAgent(t), map[string]string{}, "agents:\n"
	address := strings.NewReplacer("HOST", host.URL, "PORT", host.URL[strings.LastIndexByte(host.URL, ':')+1:])
	for i, m := range mounts {
		cardPath := cmp.Or(m.cardPath, a2a.CardPath)
		text += fmt.Sprintf("  - {name: a%d, url: '%s', card_path: %s, %s}\n", i, host.URL+m.url, cardPath, m.keys)
		served[m.url+cardPath] = fmt.Sprintf(`{"name":"n","supportedInterfaces":[{"url":%q,"tenant":%q,"protocolBinding":"JSONRPC","protocolVersion":"1.0"}]}`,
			address.Replace(m.says), m.tenant)
	}
	cards := func(w http.ResponseWriter, r *http.Request) { h.Answer(served[r.URL.Path])(w, r) }
	host.HandleCard(cards)
	host.Handle(cards)
	cfg, err := config.Parse("", []byte(text), nil)
	h.Must(t, err)
	set, err := agents.NewSet(t.Context(), cfg, storetest.Open(t), nil, slog.New(slog.DiscardHandler))
	h.Must(t, err)
	set.Start()
	t.Cleanup(set.Stop)
	for _, agent := range set.All() {
		h.Eventually(t, "the card is accepted", agent.Healthy)
	}
	return set
}
