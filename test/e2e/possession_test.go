package e2e

import (
	"crypto/tls"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestADPoPBoundTokenNeedsItsProof(t *testing.T) {
	t.Parallel()
	issuer, key := h.NewIssuer(t), h.NewKey()
	g, agent := serveEcho(t, "security: {auth: {mode: jwt, schemes: ["+issuer.Scheme()+"]}, rate_limit: {enabled: false}}\n")
	token := issuer.Token("ann", h.Claims{"cnf": h.Claims{"jkt": key.Thumbprint()}})
	as, request, now := "Authorization: DPoP "+token, "POST "+g.URL+echo, time.Now().Unix()
	forRequest := h.Claims{"htm": "POST", "htu": g.URL + echo, "ath": h.Challenge(token)}
	for name, headers := range map[string][]string{
		"no proof":       {as},
		"as a bearer":    {h.Bearer(token)},
		"downgraded":     {h.Bearer(token), key.Proof(request, token)},
		"another key":    {as, h.NewKey().Proof(request, token)},
		"a borrowed jwk": {as, "DPoP: " + h.NewKey().Sign(h.Claims{"typ": "dpop+jwt", "jwk": key.JWK()}, forRequest)},
		"another typ":    {as, "DPoP: " + key.Sign(h.Claims{"typ": "JWT", "jwk": key.JWK()}, forRequest)},
		"a private jwk":  {as, "DPoP: " + key.Sign(h.Claims{"typ": "dpop+jwt", "jwk": key.PrivateJWK()}, forRequest)},
		"another path":   {as, key.Proof("POST "+g.URL+"/agents/other/", token)},
		"another method": {as, key.Proof("GET "+g.URL+echo, token)},
		"another URL":    {as, key.Proof("POST https://elsewhere.example"+echo, token)},
		"another token":  {as, key.Proof(request, "other")},
		"old":            {as, key.Proof(request, token, h.Claims{"iat": now - 70})},
		"early":          {as, key.Proof(request, token, h.Claims{"iat": now + 600})},
		"no jti":         {as, key.Proof(request, token, h.Claims{"jti": nil})},
		"two":            {as, key.Proof(request, token), key.Proof(request, token)},
		"unknown cnf":    {issuer.As("ann", h.Claims{"cnf": h.Claims{"kid": "x"}})},
		"an unbound one": {"Authorization: DPoP " + issuer.Token("ann")},
	} {
		t.Run(name, func(t *testing.T) {
			h.Contains(t, g.Post(echo, h.Send("hi"), headers...).Want(t, 401, "auth_invalid").Header.Get("WWW-Authenticate"), "DPoP")
		})
	}
	agent.WantCalls(t, 0)
	g.Get("/a2a", as).Want(t, 401, "auth_invalid")
	g.Get("/a2a", as, key.Proof("GET "+g.URL+"/a2a", token)).Want(t, 200)
	proof := key.Proof(request+"?ignored", token)
	g.Post(echo, h.Send("hi"), as, proof).Want(t, 200)
	g.Post(echo, h.Send("hi"), as, proof).Want(t, 401, "auth_invalid")
	g.Post(echo, h.Send("hi"), issuer.As("bob")).Want(t, 200)
}

func TestEveryMemberOfCnfMustBeProved(t *testing.T) {
	t.Parallel()
	issuer, key := h.NewIssuer(t), h.NewKey()
	g, _ := serveEcho(t, withJWT(issuer))
	for _, c := range []struct {
		member string
		value  any
		status int
	}{{"kid", "x", 401}, {"jwk", h.NewKey().JWK(), 401}, {"kc-jkt-type", "other", 401}, {"kc-jkt-type", "DPoP", 200}} {
		token := issuer.Token("ann", h.Claims{"cnf": h.Claims{"jkt": key.Thumbprint(), c.member: c.value}})
		g.Post(echo, h.Send("hi"), "Authorization: DPoP "+token, key.Proof("POST "+g.URL+echo, token)).Want(t, c.status)
	}
}

func TestACertificateBoundTokenNeedsItsCertificate(t *testing.T) {
	t.Parallel()
	dir, issuer, agent := t.TempDir(), h.NewIssuer(t), h.NewAgent(t)
	roots := h.WriteCertificate(t, dir)
	certificates := map[string][]tls.Certificate{}
	for _, name := range []string{"ann", "bob"} {
		h.WriteCertificate(t, filepath.Join(dir, name))
		pair, err := tls.LoadX509KeyPair(filepath.Join(dir, name, "cert.pem"), filepath.Join(dir, name, "key.pem"))
		h.Must(t, err)
		certificates[name] = []tls.Certificate{pair}
	}
	h.WriteFile(t, dir, "clients.pem", readFile(t, dir, "ann/cert.pem")+readFile(t, dir, "bob/cert.pem"))
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(agent)+"listen: {tls: {cert_file: cert.pem, key_file: key.pem, client_ca_file: clients.pem}}\n"+
		"security: {auth: {mode: jwt, require_possession: true, schemes: ["+issuer.Scheme()+"]}}")
	g := h.ServeIn(t, dir, nil, "--port", "0")
	bound := issuer.As("ann", h.Claims{"cnf": h.Claims{"x5t#S256": h.Challenge(string(certificates["ann"][0].Certificate[0]))}})
	for name, status := range map[string]int{"ann": 200, "bob": 401, "nobody": 401} {
		g.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: certificates[name]}, DisableKeepAlives: true}
		g.Post(echo, h.Send("hi"), bound).Want(t, status)
		h.Contains(t, g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 401).Text("error", "hint"), "require_possession")
	}
	agent.WantCalls(t, 1)
}

func TestAgentJWTsProvePossession(t *testing.T) {
	t.Parallel()
	b, key := newBroker(t, "", "{auth: {require_possession: true}}"), h.NewKey()
	agent := b.approved("echo_echo")
	agent.Execute("echo_echo", "{}").Refused(t, 401, "invalid_jwt")
	h.Equal(t, "an unbound token is active", b.Post("/agent/introspect", object("token", agent.JWT(""))).Text("active"), "false")
	token, body := agent.JWT(h.ExecutePath, h.Claims{"cnf": h.Claims{"jkt": key.Thumbprint()}}), h.Execution("echo_echo", "{}")
	b.Post(h.ExecutePath, body, h.Bearer(token)).Refused(t, 401, "invalid_jwt")
	b.Post(h.ExecutePath, body, h.Bearer(token), key.Proof("POST "+b.URL+h.ExecutePath, token)).Want(t, 200)
	h.Equal(t, "a forwarded proof", b.agent.LastCall(t).Header.Get("DPoP"), "")
}
