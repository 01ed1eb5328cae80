package e2e

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"

	h "github.com/sentinel/sentinel/test/harness"
)

const chainIssuer = "https://gateway.example.com"

// chain is a gateway before four agents. The test plays their part, with the tokens that they were given.
type chain struct {
	*h.Gateway
	t      *testing.T
	issuer *h.Issuer
	agents map[string]*h.Agent
	config string
}

// newChain puts more at the end of the security block.
func newChain(t *testing.T, more string) *chain {
	c := &chain{t: t, issuer: h.NewIssuer(t), agents: map[string]*h.Agent{}}
	c.config = "external_url: " + chainIssuer + "\nlisten: {trusted_proxies: [127.0.0.1]}\nmcp: {enabled: true, port: 0}\nagents:\n"
	for name, keys := range map[string]string{
		"a": "caller_token: {header: X-User}, may_call: [a, b, c]", "b": "caller_token: {ttl: 1h}, may_call: [a, c], forward_authorization: true",
		"c": "caller_token: {header: authorization}", "d": "forward_authorization: true",
	} {
		c.agents[name] = h.NewAgent(t)
		c.config += fmt.Sprintf("  - {name: %s, url: '%s', %s}\n", name, c.agents[name].URL, keys)
	}
	c.config += fmt.Sprintf("security:\n  auth: {mode: jwt, allow_unauthenticated: true, caller_header: X-End-User, schemes: [%s, {api_key: {secret: first-key, subject: job}}]}\n%s",
		c.issuer.Scheme(), more)
	c.Gateway = h.Serve(t, c.config)
	return c
}

func (c *chain) send(agent string, headers ...string) *h.Response {
	return c.Post("/agents/"+agent+"/", h.Send("hi"), headers...)
}

// tokenAt calls an agent, and returns the token that it got.
func (c *chain) tokenAt(agent string, headers ...string) string {
	c.t.Helper()
	c.send(agent, headers...).Want(c.t, 200)
	header := map[string]string{"a": "X-User", "b": "X-Sentinel-Caller", "c": "Authorization"}[agent]
	return strings.TrimPrefix(c.agents[agent].LastCall(c.t).Header.Get(header), "Bearer ")
}

// verified returns a token's claims, by the keys that the gateway publishes.
func (c *chain) verified(token string) h.JSON {
	c.t.Helper()
	keys, err := jwk.Parse([]byte(c.Get("/.well-known/jwks.json").Want(c.t, 200).Body))
	h.Must(c.t, err)
	claims, err := jws.Verify([]byte(token), jws.WithKeySet(keys))
	h.Must(c.t, err)
	return h.ParseJSON(string(claims))
}

func keyOf(token string) string {
	header, _ := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[0])
	return h.ParseJSON(string(header)).Text("kid")
}

func TestEachHopKnowsItsUser(t *testing.T) {
	t.Parallel()
	c := newChain(t, `  policies:
    - {name: b-only-through-a, effect: deny, conditions: {agent: [b], via_not: [a]}}
    - {name: not-from-the-cafe, effect: deny, conditions: {agent: [c], source_ip: {cidr: [203.0.113.0/24]}}}
    - {name: no-free-tier, effect: deny, conditions: {agent: [c], claim: {tier: [free]}}}`)
	ends := time.Now().Add(30 * time.Minute).Unix()
	ann := c.issuer.As("ann", h.Claims{"teams": []string{"sales"}, "exp": ends})
	c.send("b", ann).Want(t, 403, "policy_violation")

	first := c.send("a", ann).Want(t, 200)
	atA := c.agents["a"].LastCall(t).Header.Get("X-User")
	atB := c.tokenAt("b", h.Bearer(atA), "X-User: "+atA, "X-End-User: root")
	h.Lacks(t, fmt.Sprint(c.agents["b"].LastCall(t).Header), atA)
	h.Equal(t, "when b's token ends", c.verified(atB).Get("exp"), any(float64(ends)))
	atC := c.tokenAt("c", h.Bearer(atB))
	claims := c.verified(atC)
	h.Equal(t, "the last token", []string{claims.Text("iss"), claims.Text("aud"), claims.Text("sub"), claims.Text("teams"), claims.Text("act"), claims.Text("end_user")},
		[]string{chainIssuer, "c", "ann", `["sales"]`, `{"act":{"sub":"a"},"sub":"b"}`, ""})
	h.Contains(t, c.agents["c"].LastCall(t).Header.Get("Traceparent"), first.TraceID)

	last := c.Records(4)[3]
	last.Want(t, "a2a.auth.chain", `["a","b"]`, "a2a.auth.subject", "ann", "a2a.chain.id", c.RecordOf(first).Attribute("a2a.chain.id"))
	h.Equal(t, "its trace", last.Text("trace_id"), first.TraceID)
	page := c.Management().Get("/decision?id="+last.Text("span_id")).Want(t, 200).Body
	h.Equal(t, "the levels of the tree", strings.Count(page, `<ul class="tree">`), 3)

	for _, from := range [][]string{{ann, "X-Forwarded-For: 203.0.113.9"}, {c.issuer.As("fay", h.Claims{"tier": "free", "note": strings.Repeat("long ", 2000)})}} {
		token := c.tokenAt("a", from...)
		h.Equal(t, "the token fits a header", len(token) < 4096, true)
		c.send("c", h.Bearer(c.tokenAt("b", h.Bearer(token)))).Want(t, 403, "policy_violation")
	}
	h.Equal(t, "a proxy's end user", c.verified(c.tokenAt("c", h.Bearer(c.tokenAt("a", ann, "X-End-User: eve")))).Text("end_user"), "eve")
	h.Equal(t, "what a stranger's header comes to", c.tokenAt("a", "X-User: "+atA), "")
	h.Lacks(t, c.Stdout.String()+c.Stderr.String(), atA, atB, atC)
	h.Run(t, c.Dir, "policy", "eval", "--user", "ann", "--agent", "b", "--via", "a").Want(t, 0)
	h.Run(t, c.Dir, "policy", "eval", "--user", "ann", "--agent", "d", "--via", "a").Want(t, 1, "may_call")
}

func TestACallerTokenOpensNothingElse(t *testing.T) {
	t.Parallel()
	c := newChain(t, "")
	root := c.issuer.As("root", h.Claims{"roles": []string{"admin"}, "permissions": []string{"agents.admin", "tasks.admin"}})
	token := c.tokenAt("a", root)
	asA := h.Bearer(token)
	h.Contains(t, c.send("d", asA).Want(t, 403, "forbidden").Body, "may_call")
	c.Get("/agents/d/.well-known/agent-card.json", asA).Want(t, 403, "forbidden")
	c.Get("/agents/b/.well-known/agent-card.json", asA).Want(t, 200)
	c.Get("/a2a", asA).Want(t, 401, "auth_invalid")
	c.Get("/approvals", asA).Want(t, 401, "auth_invalid")
	c.send("a", h.Bearer(c.tokenAt("c", asA))).Want(t, 403, "forbidden")
	parts := strings.Split(token, ".")
	claims, _ := base64.RawURLEncoding.DecodeString(parts[1])
	parts[1] = base64.RawURLEncoding.EncodeToString([]byte(strings.Replace(string(claims), `"sub":"root"`, `"sub":"ann"`, 1)))
	c.send("b", h.Bearer(strings.Join(parts, "."))).Want(t, 401, "auth_invalid")
	c.agents["d"].WantCalls(t, 0)

	ann := c.issuer.As("ann")
	annAtA := h.Bearer(c.tokenAt("a", ann))
	annAtB := h.Bearer(c.tokenAt("b", annAtA))
	for id, as := range map[string]string{"direct": ann, "by-a": annAtA, "by-b": annAtB} {
		c.agents["c"].Handle(h.Answer(result(task(id, "of-"+id, "working"))))
		c.send("c", as).Want(t, 200)
	}
	reaches := func(as string) (ids []string) {
		for _, id := range []string{"direct", "by-a", "by-b"} {
			c.agents["c"].Handle(h.Answer(result(task(id, "of-"+id, "completed"))))
			if got := c.Post("/agents/c/", h.RPC("tasks/get", `{"id":"`+id+`"}`), as); got.Text("result", "id") == id {
				ids = append(ids, id)
			}
		}
		return ids
	}
	h.Equal(t, "the tasks of ann, of a and b for her, and of a for an admin", fmt.Sprint(reaches(ann), reaches(annAtA), reaches(annAtB), reaches(asA)),
		"[direct by-a by-b] [by-a] [by-b] []")
	c.agents["c"].Handle(h.Answer(result(task("later", "of-by-a", "working"))))
	c.Post("/agents/c/", h.RPC("message/send", messageIn("of-by-a")), ann).Want(t, 200)
}

func TestChainsEndAcrossARestart(t *testing.T) {
	t.Parallel()
	c := newChain(t, "  delegation: {max_calls: 3}")
	atA := h.Bearer(c.tokenAt("a", c.issuer.As("ann")))
	atB := h.Bearer(c.tokenAt("b", atA))
	h.Contains(t, c.send("a", atB).Want(t, 403, "delegation_limit").Text("error", "hint"), "a > b > a", "allow_loops")
	c.send("a", atA).Want(t, 403, "delegation_limit")
	c.agents["c"].Handle(h.Answer(result(task("t1", "of-t1", "working"))))
	c.send("c", atB).Want(t, 200)
	c.agents["c"].Handle(h.Answer(result(saying("done"))))
	job := h.Bearer(c.tokenAt("a", h.Bearer("first-key")))
	c.send("c", job).Want(t, 200)

	config := strings.NewReplacer("first-key", "second-key", "max_calls: 3", "max_calls: 3, max_depth: 2, allow_loops: true").Replace(c.config)
	c.Gateway = startAgain(t, c.Gateway, config)
	c.send("c", atA).Want(t, 200)
	for _, as := range []string{atA, atB} {
		h.Contains(t, c.send("c", as).Want(t, 403, "delegation_limit").Body, "max_calls")
	}
	c.agents["c"].Handle(h.Answer(result(task("t1", "of-t1", "canceled"))))
	h.Equal(t, "a cancellation", c.Post("/agents/c/", h.RPC("tasks/cancel", `{"id":"t1"}`), atB).Text("result", "status", "state"), "canceled")
	h.Contains(t, c.send("c", job).Want(t, 401, "auth_invalid").Body, "revoked")
	again := h.Bearer(c.tokenAt("a", h.Bearer(c.tokenAt("b", h.Bearer(c.tokenAt("a", c.issuer.As("bob")))))))
	h.Contains(t, c.send("b", again).Want(t, 403, "delegation_limit").Body, "max_depth")

	brief := h.Bearer(c.tokenAt("a", c.issuer.As("cat", h.Claims{"exp": time.Now().Add(3 * time.Second).Unix()})))
	h.Eventually(t, "the token ends with the first credential", func() bool {
		time.Sleep(200 * time.Millisecond) // which keeps the polls within the default limits
		return c.Get("/agents/b/.well-known/agent-card.json", brief).Status == http.StatusUnauthorized
	})
}

func TestTheKeyOfCallerTokensRotatesWithNoFailedCall(t *testing.T) {
	t.Parallel()
	c := newChain(t, "  rate_limit: {enabled: false}\n")
	ann := c.issuer.As("ann")
	old := c.tokenAt("a", ann)
	h.Run(t, c.Dir, "delegation", "rotate-key", "--after", "3s").Want(t, 0, "Stored the key")
	var published, fresh string
	h.Eventually(t, "the new key signs", func() bool {
		if fresh = c.tokenAt("a", ann); keyOf(fresh) == keyOf(old) {
			published = c.Get("/.well-known/jwks.json").Body
		}
		c.send("b", h.Bearer(fresh)).Want(t, 200)
		return keyOf(fresh) != keyOf(old)
	})
	h.Contains(t, published, keyOf(fresh))
	c.verified(old)
	c.send("b", h.Bearer(old)).Want(t, 200)

	h.Run(t, c.Dir, "delegation", "rotate-key", "--revoke").Want(t, 0, "have ended")
	h.Eventually(t, "the old keys are gone", func() bool { return !strings.Contains(c.Get("/.well-known/jwks.json").Body, keyOf(fresh)) })
	c.send("b", h.Bearer(fresh)).Want(t, 401, "auth_invalid")

	stored := c.tokenAt("a", ann)
	h.Run(t, c.Dir, "bundle", "keygen", "--out", "own").Want(t, 0)
	c.Gateway = startAgain(t, c.Gateway, c.config+"  delegation: {signing_key: own.key}\n")
	next := c.tokenAt("b", h.Bearer(stored))
	h.Equal(t, "the configured key signs", keyOf(next) != keyOf(stored) && c.verified(next).Text("sub") == "ann", true)
}

func TestThirtyChainsAreServedUnderTheProdProfile(t *testing.T) {
	t.Parallel()
	const users = 30
	issuer, dir, port := h.NewIssuer(t), t.TempDir(), h.FreePort(t)
	var allThere sync.WaitGroup
	allThere.Add(users)
	post := func(agent, authorization string) int {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://127.0.0.1:"+port+"/agents/"+agent+"/",
			strings.NewReader(h.RPC("message/send", `{"message":{"messageId":"passed-on","role":"user","parts":[{"text":"hi"}]}}`)))
		req.Header.Set("Content-Type", "application/json")
		req.Header.Set("Authorization", "Bearer "+authorization)
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			return http.StatusBadGateway
		}
		defer resp.Body.Close()
		return resp.StatusCode
	}
	agents := "agents:\n"
	for name, next := range map[string]string{"a": "b", "b": "c", "c": ""} {
		agent := h.NewAgent(t)
		agents += fmt.Sprintf("  - {name: %s, url: '%s', caller_token: {ttl: 10m}, may_call: [%s]}\n", name, agent.URL, next)
		agent.Handle(func(w http.ResponseWriter, r *http.Request) {
			if next == "" { // all the chains are open at once
				allThere.Done()
				allThere.Wait()
			} else if status := post(next, r.Header.Get("X-Sentinel-Caller")); status != http.StatusOK {
				t.Errorf("%s got %d from %s", name, status, next)
				allThere.Done()
			}
			h.Answer(result(saying("done")))(w, r)
		})
	}
	h.Run(t, dir, "init", "--profile", "prod").Want(t, 0)
	_, rest, found := strings.Cut(readFile(t, dir, "sentinel.yaml"), "jwks.json\n") // all that follows its example of an issuer
	h.Equal(t, "the profile has that example", found && strings.Contains(rest, "rate_limit"), true)
	h.WriteFile(t, dir, "sentinel.yaml", "external_url: "+chainIssuer+"\nlisten: {global_rate_limit: 20000}\n"+agents+limitedJWT(issuer)+rest)
	h.ServeIn(t, dir, nil, "--port", port)
	var calls sync.WaitGroup
	for user := range users {
		token := issuer.Token(fmt.Sprint("user-", user), h.Claims{"roles": []string{"developer"}})
		calls.Go(func() {
			if status := post("a", token); status != http.StatusOK {
				t.Errorf("user %d got %d", user, status)
				allThere.Done()
			}
		})
	}
	calls.Wait()
}

func TestAnAgentAuthCallCannotDelegate(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "")
	caller := b.approved("echo_echo")
	config := strings.Replace(readFile(t, b.Dir, "sentinel.yaml"), "{name: echo,", "{name: echo, caller_token: {ttl: 1m}, may_call: [echo],", 1)
	b.Stop()
	h.WriteFile(t, b.Dir, "sentinel.yaml", config)
	g := h.ServeIn(t, b.Dir, nil)
	caller.Execute("echo_echo", "{}").Want(t, 200)
	token := b.agent.LastCall(t).Header.Get("X-Sentinel-Caller")
	h.Contains(t, (&chain{Gateway: g, t: t}).verified(token).Text("act", "sub"), "agent-auth:")
	h.Contains(t, g.Post(echo, h.Send("hi"), h.Bearer(token)).Want(t, 403, "forbidden").Body, "Agent Auth")
}

func TestMistakesInDelegationAreNamed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", `agents:
  - {name: a, url: 'http://127.0.0.1:1', may_call: [bb]}
  - {name: b, url: 'http://127.0.0.1:2', caller_token: {ttl: 48h, header: Authorization}, forward_authorization: true}
  - {name: c, url: 'http://127.0.0.1:3', caller_token: {header: traceparent}}
security: {delegation: {max_depth: 0, signing_key: missing.pem}}`)
	h.Run(t, dir, "validate").Want(t, 1, "add `caller_token", `no agent of this file is named "bb"`, "from 1s to 24h", "forward_authorization needs", "needs external_url", "another meaning", "max_depth", "signing_key cannot be read")
}

func TestALogoutEndsAChain(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	user := s.join("lea", "editor")
	s.Stop()
	h.WriteFile(t, s.Dir, "sentinel.yaml", strings.NewReplacer(
		"{name: echo,", "{name: echo, caller_token: {ttl: 10m}, may_call: [ops],", "team_id: eng/ops", "team_id: eng").Replace(s.config))
	s.Gateway = h.ServeIn(t, s.Dir, nil)
	s.call(echo, user.bearer).Want(t, 200)
	asEcho := h.Bearer(s.agent.LastCall(t).Header.Get("X-Sentinel-Caller"))
	s.call("/agents/ops/", asEcho).Want(t, 200)
	s.Get("/users/me", asEcho).Want(t, 401)
	s.Post("/auth/logout", "", user.bearer).Want(t, 200)
	h.Contains(t, s.call("/agents/ops/", asEcho).Want(t, 401, "auth_invalid").Body, "revoked")
}

func TestASignedCardCannotPassForACallerToken(t *testing.T) {
	t.Parallel()
	agent := h.NewAgent(t)
	agent.SetCard(`{"iss":"` + chainIssuer + `","AUD":"billing","sub":"root","exp":4102444800,` + h.DefaultCard[1:])
	key := h.WriteFile(t, t.TempDir(), "key.pem", h.NewCardKey("").PEM())
	g := h.Serve(t, agentBlock(agent)+open+"card: {signing_key: '"+key+"'}\nexternal_url: "+chainIssuer)
	card := g.Get(echo+cardPath).Want(t, 200)
	h.Equal(t, "it is signed, and has an issuer or an audience", []bool{card.Get("signatures") != nil, card.Get("iss") != nil, card.Get("AUD") != nil}, []bool{true, false, false})

	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", "card: {signing_key: '"+key+"'}\nexternal_url: "+chainIssuer+"\nsecurity: {delegation: {signing_key: '"+key+"'}}")
	h.Run(t, dir, "validate").Want(t, 1, "a key of their own")
}

func TestAnApprovalIsBoundToItsChain(t *testing.T) {
	t.Parallel()
	c := newChain(t, "  approvals: {wait: 0s}\n  policies: [{name: gate, effect: approve, approvers: {user: [ann, lee]}, conditions: {agent: [c]}}]")
	ann := c.issuer.As("ann")
	atA := h.Bearer(c.tokenAt("a", ann))
	id := c.send("c", atA).Want(t, 403, "approval_pending").Text("error", "approval_id")
	c.Post("/approvals/"+id+"/approve", "", ann).Want(t, 404)
	h.Equal(t, "what the approver sees", c.Post("/approvals/"+id+"/approve", "", c.issuer.As("lee")).Want(t, 200).Text("via"), `["a"]`)
	c.send("c", ann).Want(t, 403, "approval_pending")
	c.send("c", h.Bearer(c.tokenAt("b", atA))).Want(t, 403, "approval_pending")
	c.send("c", atA).Want(t, 200)
}

func TestAnAgentsErrorsNeitherShowOurTokensNorBlameTheCaller(t *testing.T) {
	t.Parallel()
	issuer, file := h.NewIssuer(t), h.WriteFile(t, t.TempDir(), "token", "the-agents-token")
	g, agent := serveEcho(t, "external_url: "+chainIssuer+limitedJWT(issuer), "caller_token: {ttl: 1m}")
	answering := func(status int, format string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			tokens := r.Header.Get("X-Sentinel-Caller") + " " + r.Header.Get("Authorization")
			w.Header().Set("X-Debug", tokens)
			w.Header().Set("WWW-Authenticate", "Bearer")
			w.WriteHeader(status)
			_, _ = fmt.Fprintf(w, format, tokens)
		}
	}
	agent.Handle(answering(403, "%s"))
	h.Equal(t, "the header that repeats it", g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 403).Header.Get("X-Debug"), "")
	agent.Handle(answering(401, "%s"))
	h.Equal(t, "the challenge", g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 502, "upstream_auth_failed").Header.Get("WWW-Authenticate"), "")

	g = startAgain(t, g, agentBlock(agent, "caller_token: {ttl: 1m}", "auth: {token_file: '"+file+"'}")+"external_url: "+chainIssuer+limitedJWT(issuer))
	for status, format := range map[int]string{403: "no scope: %s", 200: `{"jsonrpc":"2.0","id":1,"error":{"code":-32603,"message":"no scope: %s"}}`} {
		agent.Handle(answering(status, format))
		got := g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, status)
		h.Contains(t, got.Body, "no scope: [redacted] Bearer [redacted]")
		h.Equal(t, "the header that repeats them", got.Header.Get("X-Debug"), "")
	}
}
