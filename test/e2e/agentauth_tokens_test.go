package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAgentAuthJWTsAreChecked(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "")
	agent, now := b.approved("echo_echo", "balance"), time.Now().Unix()
	run := func(token string) *h.Response {
		return b.Post(h.ExecutePath, h.Execution("echo_echo", "{}"), h.Bearer(token))
	}
	own := h.Claims{"sub": agent.ID, "aud": b.URL + h.ExecutePath}
	whole := strings.Split(agent.JWT(h.ExecutePath), ".")
	encode := base64.RawURLEncoding.EncodeToString
	under := func(algorithm string) string {
		return encode([]byte(object("typ", "agent+jwt", "alg", algorithm))) + "." + whole[1]
	}
	public, err := base64.RawURLEncoding.DecodeString(agent.JWK()["x"].(string))
	h.Must(t, err)
	mac := hmac.New(sha256.New, public)
	mac.Write([]byte(under("HS256")))
	for name, token := range map[string]string{
		"no algorithm":    under("none") + ".",
		"HMAC":            under("HS256") + "." + encode(mac.Sum(nil)),
		"none":            "",
		"another server":  agent.JWT(h.ExecutePath, h.Claims{"aud": "https://elsewhere.example" + h.ExecutePath}),
		"the issuer":      agent.JWT(""),
		"a long life":     agent.JWT(h.ExecutePath, h.Claims{"iat": now, "exp": now + 61}),
		"expired":         agent.JWT(h.ExecutePath, h.Claims{"iat": now - 61, "exp": now - 1}),
		"the future":      agent.JWT(h.ExecutePath, h.Claims{"iat": now + 600, "exp": now + 660}),
		"no iat":          agent.JWT(h.ExecutePath, h.Claims{"iat": nil}),
		"no jti":          agent.JWT(h.ExecutePath, h.Claims{"jti": nil}),
		"another host":    agent.JWT(h.ExecutePath, h.Claims{"iss": h.NewKey().Thumbprint()}),
		"another typ":     agent.Sign(h.Claims{"typ": "JWT"}, own),
		"a host's typ":    agent.Sign(h.Claims{"typ": "host+jwt"}, own),
		"the host's key":  agent.Host.Sign(h.Claims{"typ": "agent+jwt"}, own),
		"no signature":    whole[0] + "." + whole[1] + ".",
		"no such agent":   agent.JWT(h.ExecutePath, h.Claims{"sub": "agt_" + strings.Repeat("a", 26)}),
		"a key of no one": agent.JWT(h.ExecutePath, h.Claims{"cnf": h.Claims{"jwk": agent.JWK()}}),
	} {
		t.Run(name, func(t *testing.T) {
			h.Contains(t, strings.Join(run(token).Refused(t, 401, "invalid_jwt").Header.Values("WWW-Authenticate"), "\n"), `AgentAuth discovery="`+b.URL)
		})
	}
	b.agent.WantCalls(t, 0)
	host, forger := agent.Host, h.NewKey()
	for _, token := range []string{
		forger.Sign(h.Claims{"typ": "host+jwt"}, h.Claims{"iss": host.Thumbprint(), "aud": b.URL, "host_public_key": forger.JWK()}),
		host.JWT(h.Claims{"aud": "https://elsewhere.example"}), host.JWT(h.Claims{"iat": now, "exp": now + 61}), agent.JWT(""),
	} {
		b.Post("/host/revoke", "{}", h.Bearer(token)).Refused(t, 401, "invalid_jwt")
	}

	once := agent.JWT(h.ExecutePath, h.Claims{"iss": agent.Host.Thumbprint()})
	run(once).Want(t, 200)
	run(once).Refused(t, 401, "invalid_jwt")
	b.Signal(syscall.SIGHUP)
	b.Await(`"msg":"reload`)
	run(once).Refused(t, 401, "invalid_jwt")
	hostOnce := h.Bearer(agent.Host.JWT())
	b.Get("/agent/status?agent_id="+agent.ID, hostOnce).Want(t, 200)
	b.Get("/agent/status?agent_id="+agent.ID, hostOnce).Refused(t, 401, "invalid_jwt")
	run(agent.JWT(h.ExecutePath, h.Claims{"capabilities": []string{"balance"}})).Refused(t, 403, "capability_not_granted")

	// The gateway is in passthrough-strict mode, which takes any other token.
	b.Post(echo, h.Send("hi"), h.Bearer(agent.JWT(""))).Want(t, 401, "auth_invalid")
	b.Get("/a2a", h.Bearer(agent.Host.JWT())).Want(t, 401, "auth_invalid")
	b.agent.WantCalls(t, 1)
	h.Equal(t, "the agent's Authorization", b.agent.LastCall(t).Header.Get("Authorization"), "")
	h.Lacks(t, b.Stdout.String()+b.Stderr.String(), strings.Split(once, ".")[2])

	narrow := object("token", agent.JWT("", h.Claims{"capabilities": []string{"balance"}}))
	seen := b.Post("/agent/introspect", narrow).Want(t, 200)
	h.Equal(t, "introspection", seen.Text("active")+" "+seen.Text("agent_id")+" "+grantsIn(seen), "true "+agent.ID+" balance active")
	operate(b.Gateway, "revoke", agent.ID).Want(t, 200)
	for _, body := range []string{narrow, object("token", "x"), object("token", agent.JWT(""))} {
		h.Equal(t, "introspection", b.Post("/agent/introspect", body).Want(t, 200).Body, `{"active":false}`)
	}
}

func TestAgentAuthLimits(t *testing.T) {
	t.Parallel()
	for setting, more := range map[string]string{
		"rate_limit.per_agent": "  rate_limit: {per_agent: 2}", "rate_limit.per_host": "  rate_limit: {per_host: 2}",
		"rate_limit.overall": "  rate_limit: {overall: 2}", "capabilities[].rate": "      rate: 2",
	} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			b := newBroker(t, more, "{}")
			agent := b.approved("pay")
			agent.Execute("pay", `{"amount":1}`).Want(t, 200)
			agent.Execute("pay", `{"amount":1}`).Want(t, 200)
			refused := agent.Execute("pay", `{"amount":1}`).Refused(t, 429, "rate_limited")
			h.Contains(t, refused.Text("message"), "agent_auth."+setting)
			h.Equal(t, "Retry-After is set", refused.Header.Get("Retry-After") != "", true)
			for range 29 {
				b.Get("/capability/list").Want(t, 200)
			}
			b.NewHost().RegisterWith(h.Claims{"name": "x"}).Registration.Refused(t, 429, "rate_limited")
		})
	}
}

func TestAgentAuthAnAgentThatNobodyApprovedIsLimitedAsAStranger(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "  rate_limit: {per_address: 3}", "{}")
	known, stranger := b.approved("echo_echo"), b.NewHost().Register("echo_echo")
	stranger.Execute("echo_echo", "{}").Refused(t, 403, "agent_pending")
	stranger.Execute("echo_echo", "{}").Refused(t, 429, "rate_limited")
	known.Execute("echo_echo", "{}").Want(t, 200)
}

func TestAgentAuthKeysAtJWKSURLs(t *testing.T) {
	t.Parallel()
	named := func(key h.Key) h.Claims {
		jwk := key.JWK()
		jwk["kid"] = key.Thumbprint()
		return jwk
	}
	hostKey, nextKey, agentKey := h.NewKey(), h.NewKey(), h.NewKey()
	var rotated atomic.Bool
	var fetches, strayed atomic.Int32
	plain := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { strayed.Add(1) }))
	t.Cleanup(plain.Close)
	keys := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		set := []h.Claims{named(agentKey)}
		switch name, hops, _ := strings.Cut(r.URL.Path[1:], "/"); {
		case name == "hop" && hops != "":
			http.Redirect(w, r, "/hop/"+hops[1:], http.StatusFound)
			return
		case name == "host" && rotated.Load():
			set = []h.Claims{named(nextKey)}
		case name == "host":
			set = []h.Claims{named(hostKey)}
		case name == "downgrade":
			http.Redirect(w, r, plain.URL, http.StatusFound)
			return
		case name == "silent":
			<-r.Context().Done()
			return
		case name == "garbled":
			fmt.Fprint(w, "<html>")
		case name == "private":
			set[0]["d"] = agentKey.PrivateJWK()["d"]
		case name == "empty":
			set = set[:0]
		case name == "symmetric":
			set = append(set, h.Claims{"kty": "oct", "k": "c2VjcmV0"})
		case name == "many":
			for range 20 {
				set = append(set, h.NewKey().JWK())
			}
		case name == "huge":
			set[0]["padding"] = strings.Repeat("x", 1<<20)
		}
		fmt.Fprint(w, object("keys", set))
	}))
	t.Cleanup(keys.Close)
	register := func(host *h.Host, address string) *h.CallingAgent {
		agent := host.RegisterWith(h.Claims{"name": "x", "capabilities": []string{"echo_echo"}},
			h.Claims{"agent_public_key": nil, "agent_jwks_url": address, "agent_kid": agentKey.Thumbprint()})
		agent.Key = agentKey
		return agent
	}
	byURL := func(g *h.Gateway) *h.Host {
		return &h.Host{Key: hostKey, Gateway: g, Claims: h.Claims{"host_jwks_url": keys.URL + "/host"}}
	}

	b := newBroker(t, "")
	register(b.NewHost(), keys.URL+"/agent").Registration.Refused(t, 403, "ssrf_blocked")
	byURL(b.Gateway).RegisterWith(h.Claims{"name": "x"}).Registration.Refused(t, 403, "ssrf_blocked")
	h.Equal(t, "fetches from loopback", fetches.Load(), 0)

	b.Stop()
	ca := h.WriteFile(t, b.Dir, "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: keys.Certificate().Raw})))
	h.WriteFile(t, b.Dir, "sentinel.yaml", strings.Replace(readFile(t, b.Dir, "sentinel.yaml"), "agent_auth:", "agent_auth:\n  jwks_hosts: [127.0.0.1]", 1))
	b.Gateway = h.ServeIn(t, b.Dir, []string{"SSL_CERT_FILE=" + ca})
	host := byURL(b.Gateway)
	register(host, strings.Replace(keys.URL, "https", "http", 1)).Registration.Refused(t, 403, "ssrf_blocked")
	for _, path := range []string{"/empty", "/symmetric", "/many", "/huge", "/garbled", "/private", "/hop/xxxx", "/downgrade", "/silent", "/host"} {
		register(host, keys.URL+path).Registration.Refused(t, 400, "invalid_request")
	}
	h.Equal(t, "fetches over plain http", strayed.Load(), 0)
	agent := register(host, keys.URL+"/hop/xxx")
	operate(b.Gateway, "approve", agent.Code).Want(t, 200)
	before := fetches.Load()
	agent.Execute("echo_echo", "{}").Want(t, 200)
	h.Equal(t, "fetches for a known key", fetches.Load(), before)
	host.Post("/host/rotate-key", h.Claims{"public_key": nextKey.JWK()}).Refused(t, 400, "invalid_request")

	rotated.Store(true)
	old := *host
	host.Key = nextKey
	h.Equal(t, "the host", agent.Status().Want(t, 200).Text("host_id"), agent.Registration.Text("host_id"))
	before = fetches.Load()
	const misses = 20
	for range misses {
		old.Post("/host/revoke", nil).Refused(t, 401, "invalid_jwt")
	}
	h.Equal(t, "a withdrawn key causes few fetches", fetches.Load()-before < misses/2, true)
}
