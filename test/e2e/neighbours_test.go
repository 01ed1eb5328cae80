package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func stranger(n int) string { return from(fmt.Sprint("203.0.113.", n)) }

func jwtMode(issuer *h.Issuer, more string) string {
	return "security:\n  auth: {mode: jwt, schemes: [" + issuer.Scheme() + "]" + more + "}\n"
}

func TestStrangersLeaveHalfOfTheGlobalLimit(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	for name, c := range map[string]struct {
		config, path string
		headers      []string
	}{
		"no credential":           {jwtMode(issuer, ""), echo, nil},
		"a forged token":          {jwtMode(issuer, ""), echo, []string{h.Bearer("forged")}},
		"no permission":           {jwtMode(issuer, ""), echo, []string{issuer.As("anyone", h.Claims{"permissions": []string{}})}},
		"the default mode":        {"", echo, nil},
		"anonymous and allowed":   {jwtMode(issuer, ", allow_unauthenticated: true"), echo, nil},
		"the registry":            {jwtMode(issuer, ""), "/a2a", nil},
		"Agent Auth":              {jwtMode(issuer, "") + agentAuthOn, "/agent/register", nil},
		"Agent Auth, with forged": {jwtMode(issuer, "") + agentAuthOn, "/agent/register", []string{h.Bearer("forged")}},
	} {
		t.Run(name, func(t *testing.T) {
			g, _ := serveEcho(t, "listen: {global_rate_limit: 10, trusted_proxies: [127.0.0.1]}\n"+c.config)
			for n := range 20 {
				g.RecordOf(g.Post(c.path, h.Send("hi"), append(c.headers, stranger(n))...))
			}
			h.Contains(t, g.Get(echo+cardPath).Want(t, 503, "global_limit_reached").Text("error", "hint"), "Send a valid credential")
			for range 5 {
				g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 200)
			}
			h.Contains(t, g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 503, "global_limit_reached").Body, "listen.global_rate_limit")
		})
	}
}

func TestCardFetchesLeaveHalfOfTheGlobalLimit(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, "listen: {global_rate_limit: 10}\n"+jwtMode(issuer, ""))
	for range 15 {
		g.Get(echo+cardPath, issuer.As("anyone")).Want(t, 200)
	}
	g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 200)
}

func TestAgentsThatNobodyHasApprovedAreStrangers(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "")
	approved, pending := b.approved("balance"), b.NewHost().Register("balance")
	config := strings.Replace(readFile(t, b.Dir, "sentinel.yaml"), "listen: {", "listen: {global_rate_limit: 10, ", 1)
	h.Contains(t, reloadWith(t, b.Gateway, config), "reloaded")
	for range 10 {
		b.RecordOf(pending.Status())
		b.RecordOf(pending.Execute("balance", "{}"))
	}
	approved.Execute("balance", "{}").Want(t, 200)
}

const agentAuthOn = "external_url: http://127.0.0.1\nagent_auth: {enabled: true}\n"

func TestACallerOverItsLimitTakesNothingFromTheGlobalOne(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, "listen: {global_rate_limit: 5}\n"+jwtMode(issuer, "")+"  rate_limit: {user: {per_user: 1, burst: 2}}")
	for range 10 {
		g.Post(echo, h.Send("hi"), issuer.As("mallory"))
	}
	g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 200)
}

func TestStrangersLeaveHalfOfAnAgentsLimit(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, "listen: {trusted_proxies: [127.0.0.1]}\n"+jwtMode(issuer, ", allow_unauthenticated: true")+"  rate_limit: {per_agent: 6}")
	for n := range 10 {
		g.Post(echo, h.Send("hi"), stranger(n))
	}
	agent.WantCalls(t, 3)
	g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 200)
}

func TestForgingANameSpendsNobodyElsesAllowance(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, withMCP+"security: {replay: {nonce_policy: require}, rate_limit: {user: {per_user: 1}}}")
	alice, forged := h.Bearer(h.SignToken(nil, "k", h.Claims{"sub": "alice"})), h.Bearer(h.SignToken(nil, "k", h.Claims{"sub": "alice"}))
	for n := range 20 {
		g.Post(echo, withID(fmt.Sprintf(`"%d"`, n), h.Send("hi")), forged).Want(t, 200)
	}
	g.Post(echo, h.Send("hi"), forged).Want(t, 429)
	g.RecordOf(g.Post(echo, withID(`"0"`, h.Send("hi")), alice).Want(t, 200)).Want(t, "a2a.auth.subject", "unverified:alice")
	h.Equal(t, "what she has left", openMCP(t, g).call("get_rate_limit_status", `{"user":"unverified:alice"}`).Text("limits", 1, "remaining"), "19")
}

func TestACallTakesNoMoreFromASharedBudgetThanItsCallersOwnAllows(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "", "limits: {budget: 100}")
	costing := func(cost int, caller string) *h.Response {
		agent.Handle(h.Answer(result(fmt.Sprintf(`{"kind":"message","metadata":{"cost":%d}}`, cost))))
		return g.Post(echo, h.Send("hi"), h.Bearer(caller))
	}
	costing(1_000_000, "mallory").Want(t, 200)
	wantLimit(t, costing(1, "mallory"), "security.rate_limit.work.budget")
	costing(39, "ann").Want(t, 200)
	costing(1, "bob").Want(t, 200)
	wantLimit(t, costing(1, "bob"), "agents[].limits.budget")
}

func TestMadeUpCredentialsFromOneAddressLeaveAnAgentToOthers(t *testing.T) {
	t.Parallel()
	const behindProxy = "listen: {trusted_proxies: [127.0.0.1]}"
	g, agent := serveEcho(t, behindProxy, "limits: {budget: 400}")
	agent.Handle(h.Answer(result(`{"kind":"message","metadata":{"cost":1000000}}`)))
	for n := range 5 {
		g.Post(echo, h.Send("hi"), h.Bearer(fmt.Sprint("made-up", n)), stranger(1)).Want(t, 200)
	}
	wantLimit(t, g.Post(echo, h.Send("hi"), h.Bearer("one more"), stranger(1)), "unverified callers' share of agents[].limits.budget")
	g.Post(echo, h.Send("hi"), h.Bearer("ann"), stranger(2)).Want(t, 200)

	g, agent = serveEcho(t, behindProxy)
	agent.Handle(oneEventThenWait)
	for n := range 8 {
		g.OpenStream(echo, streamCall(), h.Bearer(fmt.Sprint("made-up", n)), stranger(1))
	}
	g.Post(echo, streamCall(), h.Bearer("one more"), stranger(1)).Want(t, 429, "stream_limit_exceeded")
	g.OpenStream(echo, streamCall(), h.Bearer("ann"), stranger(2))
}

func TestEachPageOfATaskListCountsAgainstTheLimits(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, jwtMode(issuer, ""))
	endless := h.Answer(result(`{"tasks":[],"nextPageToken":"more"}`))
	agent.Handle(endless)
	var lists sync.WaitGroup
	for range 20 {
		lists.Go(func() { h.Equal(t, "a list", g.Post(echo, h.RPC("ListTasks", "{}"), issuer.As("mallory")).Status, 429) })
	}
	lists.Wait()
	pages := len(agent.Calls())
	if pages > 300 { // the allowance for pages, a burst, and the refills of a slow machine
		t.Errorf("the agent was asked for %d pages", pages)
	}

	agent.Handle(func(w http.ResponseWriter, r *http.Request) { // longer than a burst
		if len(agent.Calls()) < pages+50 {
			endless(w, r)
		} else {
			h.Answer(result(`{"tasks":[]}`))(w, r)
		}
	})
	g.Post(echo, h.RPC("ListTasks", "{}"), issuer.As("ann")).Want(t, 200)
	g.Post(echo, h.RPC("ListTasks", "{}"), issuer.As("ann")).Want(t, 200) // her own bucket is not drained

	for _, c := range []struct {
		setting             string
		status, pages, next int
	}{{"listen: {global_rate_limit: 8}", 503, 8, 503}, {"security: {rate_limit: {per_agent: 8}}", 429, 7, 200}} {
		g, agent := serveEcho(t, c.setting)
		agent.Handle(endless)
		refused := g.Post(echo, h.RPC("ListTasks", "{}"), h.Bearer("ann")).Want(t, c.status)
		h.Contains(t, refused.Text("error", "hint"), "narrow the list")
		agent.WantCalls(t, c.pages)
		g.Post(echo, h.Send("hi"), h.Bearer("bob")).Want(t, c.next)
	}
}
