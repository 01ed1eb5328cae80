package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	gatewaySecret = "the-gateways-client-secret"
	// issued starts each token of a tokenServer, which ends with the number of the request.
	issued      = "issued-token-"
	agentAnswer = `{"jsonrpc":"2.0","id":1,"result":{"kind":"message","role":"agent","messageId":"m","parts":[]}}`
)

// tokenServer is a token endpoint that takes the client's secret only in the form.
type tokenServer struct {
	*h.Agent
	count atomic.Int32
	// refuses holds a subject token. The refusal quotes the request, as some providers do.
	refuses sync.Map
}

func newTokenServer(t *testing.T) *tokenServer {
	s := &tokenServer{Agent: h.NewWebhook(t)}
	s.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		form := s.lastForm(t)
		code := "invalid_client"
		if _, refused := s.refuses.Load(form.Get("subject_token")); refused {
			code = "invalid_grant"
		} else if form.Get("client_secret") == gatewaySecret {
			fmt.Fprintf(w, `{"access_token":"%s%d","token_type":"bearer","expires_in":3600}`, issued, s.count.Add(1))
			return
		}
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprintf(w, `{"error":%q,"error_description":%q}`, code, form.Encode()+r.Header.Get("Authorization"))
	})
	return s
}

func (s *tokenServer) lastForm(t *testing.T) url.Values {
	form, _ := url.ParseQuery(s.LastCall(t).Body)
	return form
}

func (s *tokenServer) auth(kind, more string) string {
	return fmt.Sprintf("auth: {%s: {token_url: '%s/token', client_id: gateway, client_secret: %s, %s}}", kind, s.URL, gatewaySecret, more)
}

// accepting answers calls with one token, and repeats what it was sent in a header.
func accepting(token string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Seen", r.Header.Get("Authorization"))
		if r.Header.Get("Authorization") != "Bearer "+token {
			w.Header().Set("WWW-Authenticate", `Bearer realm="agent"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		h.Answer(agentAnswer)(w, r)
	}
}

func TestClientCredentialsForAnAgent(t *testing.T) {
	t.Parallel()
	idp, agent := newTokenServer(t), h.NewAgent(t)
	config := agentBlock(agent, idp.auth("oauth2", "scopes: [a, b], audience: billing")) + open
	var cardToken atomic.Value
	agent.HandleCard(func(w http.ResponseWriter, r *http.Request) {
		cardToken.Store(r.Header.Get("Authorization"))
		h.Answer(h.DefaultCard)(w, r)
	})
	agent.Handle(accepting(issued + "1"))
	g := h.Serve(t, config)
	h.Equal(t, "the card's token", cardToken.Load(), any("Bearer "+issued+"1"))
	form := idp.lastForm(t)
	h.Equal(t, "request", form.Get("grant_type")+","+form.Get("scope")+","+form.Get("audience"), "client_credentials,a b,billing")

	resp := g.Post(echo, h.Send("hi"), h.Bearer("the-callers-own")).Want(t, 200)
	h.Lacks(t, fmt.Sprint(resp.Header), issued)
	h.Lacks(t, fmt.Sprint(agent.LastCall(t).Header), "the-callers-own")

	h.WriteFile(t, g.Dir, "sentinel.yaml", config+"# changed\n")
	awaitLog(g, "reloaded", "")
	g.Post(echo, h.Send("after a reload")).Want(t, 200)

	agent.Handle(accepting(issued + "2"))
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() { g.Post(echo, h.Send(strings.Repeat("long ", 20000))).Want(t, 200) })
	}
	callers.Wait()
	h.Equal(t, "tokens after a revocation", idp.count.Load(), 2)
	h.Equal(t, "words in the body that was sent again", strings.Count(agent.LastCall(t).Body, "long "), 20000)

	agent.Handle(accepting("none"))
	before := len(agent.Calls())
	resp = g.Post(echo, h.Send("hi")).Want(t, 502, "upstream_auth_failed")
	agent.WantCalls(t, before+2)
	h.Equal(t, "challenge", resp.Header.Get("WWW-Authenticate"), "")
	g.RecordOf(resp)
	g.Get("/readyz").Want(t, 200)
	h.Lacks(t, resp.Body+g.Stdout.String()+g.Stderr.String()+h.Run(t, g.Dir, "doctor").Stdout, issued, gatewaySecret)
}

func TestAFailingTokenEndpointIsNamed(t *testing.T) {
	t.Parallel()
	idp, public, private, own := newTokenServer(t), h.NewAgent(t), h.NewAgent(t), h.NewAgent(t)
	own.HandleCard(func(w http.ResponseWriter, r *http.Request) {
		h.Equal(t, "the card's own token", r.Header.Get("Authorization"), "Bearer for-cards")
		h.Answer(h.DefaultCard)(w, r)
	})
	idp.refuses.Store("", true)
	private.HandleCard(accepting("none"))
	auth := idp.auth("oauth2", "client_auth: post")
	g := h.ServeUnready(t, agentBlock(public, auth)+fmt.Sprintf("  - {name: private, url: '%s', %s}\n", private.URL, auth)+
		fmt.Sprintf("  - {name: own, url: '%s', card_headers: {authorization: Bearer for-cards}, %s}\n", own.URL, auth)+open)
	g.Post(echo, h.Send("hi")).Want(t, 502, "upstream_auth_failed")
	awaitLog(g, "agent_unhealthy", "token_url answered HTTP 400, invalid_grant")
	g.Post("/agents/own/", h.Send("hi")).Want(t, 502, "upstream_auth_failed")
	public.WantCalls(t, 0)
	h.Lacks(t, g.Stdout.String()+g.Stderr.String(), gatewaySecret)
}

func TestTokenExchangeIsForEachCaller(t *testing.T) {
	t.Parallel()
	idp, issuer, agent, front := newTokenServer(t), h.NewIssuer(t), h.NewAgent(t), h.NewAgent(t)
	const key = "an-api-key-of-the-gateways-own"
	g := h.Serve(t, agentBlock(agent, idp.auth("token_exchange", "audience: billing"))+fmt.Sprintf(`  - {name: entra, url: '%s', %s}
  - {name: front, url: '%s', caller_token: {ttl: 10m}, may_call: [echo]}
external_url: http://127.0.0.1
security: {auth: {mode: jwt, allow_unauthenticated: true, schemes: [%s, {api_key: {secret: %s}}]}}
`, h.NewAgent(t).URL, idp.auth("token_exchange", "on_behalf_of: true, scopes: ['api://billing/.default']"), front.URL, issuer.Scheme(), key))
	g.Post(echo, h.Send("hi")).Want(t, 401, "auth_required")
	h.Contains(t, g.Post(echo, h.Send("hi"), h.Bearer(key)).Want(t, 403, "forbidden").Body, "API key")
	idp.WantCalls(t, 0)

	ann, bob, eve := issuer.Token("ann"), issuer.Token("bob"), issuer.Token("eve")
	sentFor := func(token string) string {
		g.Post(echo, h.Send("hi"), h.Bearer(token)).Want(t, 200)
		return strings.TrimPrefix(agent.LastCall(t).Header.Get("Authorization"), "Bearer "+issued)
	}
	idp.refuses.Store(eve, true)
	refused := g.Post(echo, h.Send("hi"), h.Bearer(eve)).Want(t, 502, "upstream_auth_failed")
	h.Contains(t, refused.Body, "would not exchange your token")
	h.Equal(t, "tokens", sentFor(ann)+sentFor(bob)+sentFor(ann)+sentFor(bob), "1212")
	form := idp.lastForm(t)
	h.Equal(t, "exchange", form.Get("grant_type")+" "+form.Get("subject_token"), "urn:ietf:params:oauth:grant-type:token-exchange "+bob)

	g.Post("/agents/entra/", h.Send("hi"), h.Bearer(ann)).Want(t, 200)
	form = idp.lastForm(t)
	h.Equal(t, "Entra's form", form.Get("requested_token_use")+" "+form.Get("assertion"), "on_behalf_of "+ann)

	g.Post("/agents/front/", h.Send("hi"), h.Bearer(ann)).Want(t, 200)
	delegated := front.LastCall(t).Header.Get("X-Sentinel-Caller")
	h.Equal(t, "token of a delegated call", sentFor(delegated), "4")
	form = idp.lastForm(t)
	h.Equal(t, "its subject", form.Get("subject_token_type")+" "+form.Get("subject_token"), "urn:ietf:params:oauth:token-type:jwt "+delegated)
	h.Lacks(t, refused.Body+g.Stdout.String()+g.Stderr.String(), issued, gatewaySecret, ann, eve)

	for _, field := range []string{`"auth":{"token_file":"token"}`, `"tls":{"cert_file":"cert.pem"}`, `"caller_token":{}`, `"urls":[]`} {
		register(g, "mine", agent.URL, ","+field, developer(issuer, "olga", "eng")).Want(t, 400)
	}
}

func TestAgentAuthHasNoTokenToExchange(t *testing.T) {
	t.Parallel()
	idp, issuer, dir := newTokenServer(t), h.NewIssuer(t), t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t), idp.auth("token_exchange", "audience: billing"))+fmt.Sprintf(`external_url: http://127.0.0.1:%s
listen: {port: %[1]s}
mcp: {enabled: true, port: 0, auth: {token: %s}}
agent_auth: {enabled: true}
`, h.FreePort(t), mcpToken)+withJWT(issuer))
	calling := (&broker{Gateway: h.ServeIn(t, dir, nil), t: t}).approved("echo_echo")
	h.Contains(t, calling.Execute("echo_echo", `{"text":"hi"}`).Want(t, 403).Body, "Agent Auth")
	idp.WantCalls(t, 0)
}

func TestTokenFileIsReadAgain(t *testing.T) {
	t.Parallel()
	agent, dir := h.NewAgent(t), t.TempDir()
	g := h.Serve(t, agentBlock(agent, "auth: {token_file: '"+filepath.Join(dir, "token")+"'}")+open)
	g.Post(echo, h.Send("no file yet")).Want(t, 502, "upstream_auth_failed")
	for _, token := range []string{"first-token", "other-token"} {
		h.WriteFile(t, dir, "token", token+"\r\n")
		agent.Handle(accepting(token))
		g.Post(echo, h.Send("hi")).Want(t, 200)
	}
	agent.WantCalls(t, 2)
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.WriteFile(t, dir, "token", "third-token")
		accepting("third-token")(w, r)
	})
	g.Post(echo, h.Send("changed on the way")).Want(t, 200)
	agent.Handle(accepting("none"))
	g.Post(echo, h.Send("hi")).Want(t, 502, "upstream_auth_failed")
}

func TestGRPCAgentThatRefusesTheToken(t *testing.T) {
	t.Parallel()
	idp, agent := newTokenServer(t), newGRPCAgent(t, "")
	g := h.Serve(t, agentBlock(agent.card, "translate: true", idp.auth("oauth2", "audience: billing"))+open)
	accept := func(token string, headersFirst bool) {
		agent.onCall(func(ctx context.Context) error {
			if headersFirst {
				_ = grpc.SendHeader(ctx, metadata.Pairs("x-early", "1"))
			}
			if fmt.Sprint(metadata.ValueFromIncomingContext(ctx, "authorization")) != "[Bearer "+token+"]" {
				return status.Error(codes.Unauthenticated, "no")
			}
			return nil
		})
	}
	const part = `{"kind":"text","text":"hi"}`
	accept(issued+"2", false)
	h.Contains(t, g.Post(echo, sendPart("message/send", part)).Want(t, 200).Body, `"t-1"`)
	accept(issued+"3", true)
	h.Contains(t, g.Post(echo, sendPart("message/send", part)).Want(t, 200).Body, `"t-1"`)
	accept("none", true)
	g.Post(echo, sendPart("message/send", part)).Want(t, 502, "upstream_auth_failed")
	// This agent refuses a stream after its first event, when it is too late to send the call again.
	h.Contains(t, g.OpenStream(echo, sendPart("message/stream", part)).Rest(), `"t-1"`, "upstream_auth_failed")
	agent.wantCalls(t, 7)
}

func TestClientCertificateForAnAgent(t *testing.T) {
	t.Parallel()
	dir, issuer := t.TempDir(), h.NewIssuer(t)
	h.WriteCertificate(t, filepath.Join(dir, "agent"))
	own, err := tls.LoadX509KeyPair(filepath.Join(dir, "agent/cert.pem"), filepath.Join(dir, "agent/key.pem"))
	h.Must(t, err)
	var trusted atomic.Pointer[x509.CertPool]
	trusted.Store(h.WriteCertificate(t, filepath.Join(dir, "client")))
	server := &tls.Config{
		Certificates: []tls.Certificate{own}, ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			_, err := state.PeerCertificates[0].Verify(x509.VerifyOptions{Roots: trusted.Load()})
			return err
		},
	}
	agent, overGRPC := h.NewUnstartedAgent(t), newGRPCAgent(t, "", grpc.Creds(credentials.NewTLS(server)))
	agent.TLS = server
	agent.Config.SetKeepAlivesEnabled(false)
	agent.StartTLS()
	const keys = "ca_file: agent/cert.pem, tls: {cert_file: client/cert.pem, key_file: client/key.pem}"
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`agents:
  - {name: echo, url: '%s', %s}
  - {name: grpc, url: '%[1]s', %[2]s, dialect: 1.0-grpc, translate: true, grpc_url: 'https://127.0.0.1:%[3]s'}
  - {name: forwards, url: '%[1]s', %[2]s, forward_authorization: true}
  - {name: untrusted, url: '%[1]s', ca_file: agent/cert.pem, tls: {cert_file: agent/cert.pem, key_file: agent/key.pem},
     health_check: {enabled: false}, dialect: 1.0-grpc, translate: true, grpc_url: 'https://127.0.0.1:%[4]s'}
`, agent.URL, keys, overGRPC.port, newGRPCAgent(t, "", grpc.Creds(credentials.NewTLS(server))).port)+withJWT(issuer))
	g, ann := h.ServeIn(t, dir, nil, "--port", "0"), issuer.As("ann")
	callBoth := func() {
		t.Helper()
		g.Post(echo, h.Send("hi"), ann).Want(t, 200)
		g.Post("/agents/grpc/", sendPart("message/send", `{"kind":"text","text":"hi"}`), ann).Want(t, 200)
	}
	callBoth()
	for range 10 { // the alert races with the call
		g.Post("/agents/untrusted/", h.Send("hi"), ann).Want(t, 502, "upstream_auth_failed")
	}

	h.WriteFile(t, dir, "client/key.pem", "half written")
	awaitLog(g, "reload_failed", "key_file")
	callBoth()

	trusted.Store(x509.NewCertPool())
	g.Post(echo, h.Send("hi"), ann).Want(t, 502, "upstream_auth_failed")
	trusted.Store(h.WriteCertificate(t, filepath.Join(dir, "client")))
	awaitLog(g, "reloaded", "")
	callBoth()

	agent.Handle(h.Status(http.StatusUnauthorized))
	g.Post(echo, h.Send("hi"), ann).Want(t, 502, "upstream_auth_failed")
	g.Post("/agents/forwards/", h.Send("hi"), ann).Want(t, 401)
}
