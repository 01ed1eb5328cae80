package e2e

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAuthModes(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	token := issuer.Token("alice")
	for _, c := range []struct {
		auth, credential     string
		without, wrong       int
		scheme, subject      string
		forwardsCredential   bool
		cardAsksForTheBearer bool
	}{
		{"mode: none", token, 200, 200, "none", "", false, false},
		{"mode: passthrough", token, 200, 200, "bearer", "unverified:alice", true, false},
		{"", token, 401, 200, "bearer", "unverified:alice", true, true},
		{"mode: jwt, schemes: " + issuer.Scheme(), token, 401, 401, "bearer", "alice", false, true},
		{"mode: jwt, allow_unauthenticated: true, schemes: " + issuer.Scheme(), token, 200, 401, "bearer", "alice", false, true},
		{"mode: api-key", "sk_from_the_environment", 401, 401, "api-key", "api-key-user", false, true},
	} {
		agent := h.NewAgent(t)
		g := h.Serve(t, agentBlock(agent)+"security: {auth: {"+c.auth+"}}", "SENTINEL_API_KEY=sk_from_the_environment")
		g.Post(echo, h.Send("hi")).Want(t, c.without)
		g.Post(echo, h.Send("hi"), h.Bearer("opaque-wrong-token")).Want(t, c.wrong)
		resp := g.Post(echo, h.Send("hi"), h.Bearer(c.credential)).Want(t, 200)
		g.RecordOf(resp).Want(t, "a2a.auth.scheme", c.scheme, "a2a.auth.subject", c.subject)
		h.Equal(t, c.auth+" subject", agent.LastCall(t).Header.Get("X-Sentinel-Subject"), c.subject)
		h.Equal(t, c.auth+" forwards", agent.LastCall(t).Header.Get("Authorization") != "", c.forwardsCredential)
		h.Equal(t, c.auth+" card", g.Get(echo+cardPath).Get("securitySchemes", "bearer") != nil, c.cardAsksForTheBearer)
		g.Stop()
		h.Lacks(t, g.Stdout.String()+g.Stderr.String(), c.credential, "opaque-w")
	}
}

func TestStrangersLearnNothingButGetTheirID(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, "")
	for _, path := range []string{echo, "/agents/nobody/"} {
		for _, body := range []string{`{"jsonrpc":"2.0","id":"abc","method":"nonsense"}`, `{"id":"abc","a":1,"a":2`} {
			resp := g.Post(path, body).Want(t, 401, "auth_required")
			h.Equal(t, "id", resp.Text("id"), "abc")
			h.Contains(t, resp.Header.Get("WWW-Authenticate"), "Bearer")
		}
	}
}

func TestTokensMustBeRightInEveryPart(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer))
	valid := strings.Split(issuer.Token("alice"), ".")
	for _, token := range []string{
		issuer.Token("alice", h.Claims{"iss": "https://other.example"}), issuer.Token("alice", h.Claims{"aud": "other"}),
		issuer.Token("alice", h.Claims{"aud": nil}), issuer.Token("alice", h.Claims{"exp": nil}),
		issuer.Token("alice", h.Claims{"exp": time.Now().Add(-time.Second).Unix()}),
		"eyJhbGciOiJub25lIn0." + valid[1] + ".", valid[0] + "." + strings.Split(issuer.Token("admin"), ".")[1] + "." + valid[2],
	} {
		g.Post(echo, h.Send("hi"), h.Bearer(token)).Want(t, 401, "auth_invalid")
	}
	agent.WantCalls(t, 0)
}

func TestKeysRotateAndOutliveTheProvider(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, withJWT(issuer))
	g.Post(echo, h.Send("hi"), issuer.As("alice")).Want(t, 200)
	issuer.Rotate()
	g.Post(echo, h.Send("hi"), issuer.As("alice")).Want(t, 200)

	before := issuer.Fetches()
	for range 100 {
		claims := h.Claims{"iss": issuer.URL, "aud": h.Audience, "sub": "x", "exp": time.Now().Add(time.Hour).Unix()}
		g.Post(echo, h.Send("hi"), h.Bearer(h.SignToken(nil, rand.Text(), claims))).Want(t, 401)
	}
	if fetches := issuer.Fetches() - before; fetches > 10 {
		t.Errorf("unknown key ids caused %d fetches", fetches)
	}
	issuer.Close()
	g.Post(echo, h.Send("hi"), issuer.As("bob")).Want(t, 200)
}

func TestOneIssuerCannotSpeakForAnother(t *testing.T) {
	t.Parallel()
	home, partner := h.NewIssuer(t), h.NewIssuer(t)
	g, _ := serveEcho(t, fmt.Sprintf(`security:
  auth:
    mode: jwt
    schemes:
      - %s
      - %s
      - {type: bearer, api_key: {secret: sk_robot_0123456789, subject: robot, teams: eng, permissions: agents.read}}
`, home.Scheme(), partner.Scheme("prefix: 'partner:'", "claims: {subject: user.name, teams: user.groups}")), "visibility: team", "team_id: eng")

	g.Post(echo, h.Send("hi"), home.As("alice", h.Claims{"teams": "eng"})).Want(t, 200)
	resp := g.Post(echo, h.Send("hi"), partner.As("x", h.Claims{"user": h.Claims{"name": "alice", "groups": "eng"}})).Want(t, 403, "forbidden")
	g.RecordOf(resp).Want(t, "a2a.auth.subject", "partner:alice", "a2a.auth.teams", `["partner:eng"]`)
	g.Post(echo, h.Send("hi"), home.As("partner:alice", h.Claims{"teams": "eng"})).Want(t, 401)
	g.Get(echo+cardPath, h.Bearer("sk_robot_0123456789")).Want(t, 200)
	g.Post(echo, h.Send("hi"), h.Bearer("sk_robot_0123456789")).Want(t, 403)
}

func TestAKeyWithdrawnFromTheJWKSURLStopsWorkingAfterTheCacheTTL(t *testing.T) {
	t.Parallel()
	issuer, keys, key := h.NewIssuer(t), h.NewWebhook(t), h.NewCardKey("k")
	keys.Handle(h.Answer(key.JWKS()))
	g, _ := serveEcho(t, fmt.Sprintf("security: {auth: {mode: jwt, schemes: [%s]}, rate_limit: {enabled: false}}",
		issuer.Scheme("jwks_url: '"+keys.URL+"/keys'", "cache_ttl: 1s")))
	token := h.Bearer(key.Compact(object("iss", issuer.URL, "aud", h.Audience, "sub", "ann", "exp", time.Now().Add(time.Hour).Unix())))
	g.Post(echo, h.Send("hi"), token).Want(t, 200)
	keys.Handle(h.Answer(h.NewCardKey("next").JWKS()))
	h.Eventually(t, "the token is refused", func() bool { return g.Post(echo, h.Send("hi"), token).Status == 401 })
}
