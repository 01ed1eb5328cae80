package e2e

import (
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const cardPath = ".well-known/agent-card.json"

const mixedCard = `{"name":"mixed","version":"1","url":"agent.invalid:50051","preferredTransport":"GRPC",
"additionalInterfaces":[{"url":"http://agent.invalid/rpc","transport":"JSONRPC"},{"url":"agent.invalid:50051","transport":"GRPC"}],
"supported_interfaces":[{"url":"http://agent.invalid/rest","protocol_binding":"HTTP+JSON","protocolVersion":"1.0","tenant":"acme"}],
"securitySchemes":{"own":{"type":"apiKey","in":"header","name":"X-Key"}},"security":[{"own":[]}],
"skills":[{"id":"s","security":[{"own":[]}]}],"signatures":[{"protected":"e30","signature":"e30"}],
"capabilities":{"extensions":[{"uri":"https://example.com/ext"}]}}`

func TestCardsPointAtTheGateway(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	agent.SetCard(mixedCard)
	agent.Handle(h.Answer(`{"jsonrpc":"2.0","id":1,"result":` + mixedCard + `}`))
	g := h.Serve(t, agentBlock(agent)+withJWT(issuer))

	cards := []h.JSON{{Value: g.Post(echo, h.RPC("GetExtendedAgentCard", "{}"), issuer.As("alice")).Want(t, 200).Get("result")}}
	agent.Handle(h.Answer(mixedCard))
	cards = append(cards, g.Get(echo+"extendedAgentCard", issuer.As("alice")).Want(t, 200).JSON)
	for _, path := range []string{echo + cardPath, echo + ".well-known/agent.json", "/" + cardPath} {
		cards = append(cards, g.Get(path).Want(t, 200).JSON)
	}
	for _, card := range cards {
		h.Equal(t, "url", card.Text("url"), g.URL+echo)
		h.Equal(t, "transport", card.Text("preferredTransport"), "JSONRPC")
		h.Equal(t, "1.0 interface", card.Text("supportedInterfaces", 0),
			`{"protocolBinding":"HTTP+JSON","protocolVersion":"1.0","tenant":"acme","url":"`+g.URL+`/agents/echo"}`)
		h.Lacks(t, card.Text(), "agent.invalid", "GRPC", "signature", `"own"`)
		h.Contains(t, card.Text(), "https://example.com/ext", `"scheme":"bearer"`, issuer.URL+"/.well-known/openid-configuration")
	}
	g.Get(echo+cardPath, "If-None-Match: "+g.Get(echo+cardPath).Header.Get("ETag")).Want(t, 304)

	agent.Handle(h.Answer(`{"url":"http://agent.invalid","URL":"http://agent.invalid"}`))
	g.Get(echo+"extendedAgentCard", issuer.As("alice")).Want(t, 502, "upstream_error")
}

func TestCardURLsFollowOnlyTrustedWord(t *testing.T) {
	t.Parallel()
	forwarded := []string{"Host: gw.example", "X-Forwarded-Proto: https"}
	for config, want := range map[string]string{
		"":                                       "http://gw.example",
		"listen: {trusted_proxies: [127.0.0.1]}": "https://gw.example",
		"listen: {trusted_proxies: [127.0.0.1]}\nexternal_url: http://public.example/gw/": "http://public.example/gw",
	} {
		g, _ := serveEcho(t, open+config)
		resp := g.Get(echo+cardPath, forwarded...)
		h.Equal(t, "url", resp.Text("url"), want+echo)
		h.Equal(t, "HSTS", resp.Header.Get("Strict-Transport-Security") != "", config != "")
	}
}

func TestWhoMayFetchACard(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, fmt.Sprintf(`agents:
  - {name: public, url: '%s'}
  - {name: shy, url: '%[1]s', card: {public: false}}
  - {name: team, url: '%[1]s', visibility: team, team_id: eng}
  - {name: ruled, url: '%[1]s'}`, agent.URL)+withJWT(issuer)+
		"  policies: [{name: hide, effect: deny, conditions: {agent: ruled, method: agent/card, user_not: alice}}]")
	callers := []string{"X-No: credential", issuer.As("alice", h.Claims{"teams": "eng"}), issuer.As("bob"),
		issuer.As("carol", h.Claims{"permissions": []string{"agents.invoke"}}), h.Bearer("forged")}
	for name, statuses := range map[string][]int{
		"public": {200, 200, 200, 200, 401}, "shy": {401, 200, 200, 403, 401}, "team": {401, 200, 403, 403, 401},
		"ruled": {401, 200, 403, 403, 401}, "nobody": {401, 404, 404, 404, 401},
	} {
		for i, caller := range callers {
			h.Equal(t, fmt.Sprint(name, " for caller ", i), g.Get("/agents/"+name+"/"+cardPath, caller).Status, statuses[i])
		}
	}
}

func TestCardIsPolledUnderEitherName(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	var rpcPath atomic.Value
	rpcPath.Store("/old")
	agent.HandleCard(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/.well-known/agent.json":
			fmt.Fprintf(w, `{"name":"legacy","url":"http://agent.invalid%s"}`, rpcPath.Load())
		case "/.well-known/mine":
			fmt.Fprint(w, `{"name":"custom"}`)
		default:
			http.NotFound(w, r)
		}
	})
	g := h.Serve(t, agentBlock(agent, "poll_interval: 100ms", "card_change_policy: auto")+"  - {name: custom, url: '"+agent.URL+"', card_path: /.well-known/mine}"+open)
	h.Equal(t, "name", g.Get(echo+cardPath).Text("name"), "legacy")
	h.Equal(t, "name", g.Get("/agents/custom/"+cardPath).Text("name"), "custom")
	g.Post(echo+"message:send", h.Message("hi")).Want(t, 404, "not_found")
	rpcPath.Store("/new")
	h.Eventually(t, "calls follow the card", func() bool {
		g.Post(echo, h.Send("hi")).Want(t, 200)
		return agent.LastCall(t).URI == "/new"
	})
}

func TestStartOrderDoesNotMatter(t *testing.T) {
	t.Parallel()
	address := "127.0.0.1:" + h.FreePort(t)
	g := h.ServeUnready(t, "agents: [{name: echo, url: 'http://"+address+"'}]"+open+"  replay: {nonce_policy: require}")
	call := h.Send("hi")
	g.Get("/healthz").Want(t, 200)
	g.Get("/readyz").Want(t, 503)
	h.Lacks(t, g.Post(echo, call).Want(t, 503, "agent_unavailable").Body, address)

	agent := h.NewUnstartedAgent(t)
	h.Must(t, agent.Listener.Close())
	var err error
	agent.Listener, err = net.Listen("tcp", address)
	h.Must(t, err)
	agent.Start()
	g.AwaitReady().Post(echo, call).Want(t, 200) // the nonce came back

	agent.Close() // the next probe is half a minute away, but a failed call brings it forward
	h.Eventually(t, "calls are refused", func() bool { return g.Post(echo, h.Send("hi")).Status == 503 })
	g.Await(`agent_unhealthy(?s:.*)agent_probe_failed(?s:.*)agent_unhealthy`)
	h.Serve(t, open).Get("/readyz").Want(t, 200)
}

func TestOneLostProbeDoesNotTakeAnAgentOut(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open, "health_check: {interval: 50ms}")
	var probes atomic.Int32
	agent.HandleCard(func(w http.ResponseWriter, r *http.Request) {
		if probes.Add(1)%2 == 0 {
			panic(http.ErrAbortHandler)
		}
		h.Answer(h.DefaultCard)(w, r)
	})
	h.Eventually(t, "several probes were lost", func() bool {
		g.Post(echo, h.Send("hi")).Want(t, 200)
		return probes.Load() > 12
	})
	agent.SetCard("not a card")
	h.Eventually(t, "the agent is out", func() bool { return g.Get("/readyz").Status == 503 })
	g.Post(echo, h.Send("hi")).Want(t, 503, "agent_unavailable")
}
