//go:build interop

package interop

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestARealProvidersDPoPTokenNeedsItsProof(t *testing.T) {
	t.Parallel()
	idp, key := startProvider(t), h.NewKey()
	g := h.Serve(t, fmt.Sprintf("agents: [{name: echo, url: '%s'}]\nsecurity: {auth: %s}", h.StartNode(t, "agent03.mjs"), idp.auth()))
	token := idp.token(t, "test-client", "", strings.TrimPrefix(key.Proof("POST "+idp.url+"/token", "", h.Claims{"ath": nil}), "DPoP: "))
	as, proof := "Authorization: DPoP "+token, key.Proof("POST "+g.URL+"/", token)
	g.Post("/", h.Send("hi"), as).Want(t, 401)
	g.Post("/", h.Send("hi"), h.Bearer(token)).Want(t, 401)
	g.Post("/", h.Send("hi"), as, proof).Want(t, 200)
	g.Post("/", h.Send("hi"), as, proof).Want(t, 401)
}

// offering stands in front of an agent, with a card that has only these interface fields.
func offering(t *testing.T, agent, fields string) string {
	t.Helper()
	target, err := url.Parse(agent)
	h.Must(t, err)
	mux := http.NewServeMux()
	mux.Handle("/", httputil.NewSingleHostReverseProxy(target))
	mux.HandleFunc("/.well-known/", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"name":"echo","capabilities":{"streaming":true},"skills":[{"id":"echo"}],`+fields+`}`)
	})
	front := httptest.NewServer(mux)
	t.Cleanup(front.Close)
	return front.URL
}

func TestCapabilitiesRunOnRealAgentsInEveryDialect(t *testing.T) {
	t.Parallel()
	current, legacy := h.StartNode(t, "agent.mjs"), h.StartNode(t, "agent03.mjs")
	agents := map[string]string{
		"rpc1": current, "rpc03": legacy,
		"rest1":  offering(t, current, `"supportedInterfaces":[{"url":"/rest","protocolBinding":"HTTP+JSON","protocolVersion":"1.0","tenant":"acme"}]`),
		"rest03": offering(t, legacy, `"url":"/rest","preferredTransport":"HTTP+JSON"`),
	}
	dir := t.TempDir()
	config := fmt.Sprintf("external_url: http://127.0.0.1:%s\nlisten: {port: %[1]s}\nmcp: {enabled: true, port: %s, auth: {token: a-management-token}}\n"+
		"agent_auth: {enabled: true}\nsecurity: {rate_limit: {enabled: false}}\nagents:\n", h.FreePort(t), h.FreePort(t))
	for name, address := range agents {
		config += fmt.Sprintf("  - {name: %s, url: '%s'}\n", name, address)
	}
	h.WriteFile(t, dir, "sentinel.yaml", config)
	g := h.ServeIn(t, dir, nil)
	for name := range agents {
		t.Run(name, func(t *testing.T) {
			capability := name + "_echo"
			g.Get("/capability/describe?name="+capability).Want(t, 200)
			agent := g.NewHost().Register(capability)
			h.Run(t, dir, "agent-auth", "approve", agent.Code).Want(t, 0)

			h.Contains(t, agent.Execute(capability, `{"text":"ahoy"}`).Want(t, 200).Text("data", "artifacts"), "ahoy")
			h.Contains(t, agent.Execute(capability, `{"knots":12}`).Want(t, 200).Text("data", "history"), `{"knots":12}`)
			slow := `{"text":"slow ` + name + `"}`
			job := agent.Execute(capability, slow, "Prefer: respond-async").Want(t, 202).Text("status_url")
			for range 5 {
				agent.Execute(capability, `{"text":"tick `+name+`"}`).Want(t, 200)
			}
			h.Contains(t, agent.Stream(capability, slow).Rest(), "event: data", "artifactId", "event: done") // its ticks have been given
			h.Eventually(t, "the job completes", func() bool {
				return g.Get(strings.TrimPrefix(job, g.URL), h.Bearer(agent.JWT(""))).Want(t, 200).Text("status") == "completed"
			})
		})
	}
}
