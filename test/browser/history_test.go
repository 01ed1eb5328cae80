//go:build browser

package browser

import (
	"fmt"
	"net/http"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAnOperatorFindsAnOldDecision(t *testing.T) {
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, fmt.Sprintf(`agents: [{name: echo, url: '%s'}, {name: billing, url: 'http://127.0.0.1:%s'}]
mcp: {enabled: true, port: 0, auth: {token: a-management-token}}
security:
  auth: {mode: jwt, schemes: [%s]}
  policies:
    - {name: no-bob, effect: deny, conditions: {user: [bob]}}
`, agent.URL, h.FreePort(t), issuer.Scheme()))
	send := func(as string) *h.Response {
		return g.Post("/agents/echo/", h.Send("hi"), as, "X-Request-Id: "+hostile)
	}
	id := send(issuer.As("bob", h.Claims{"email": "bob@example.com"})).Want(t, 403).Text("error", "request_id")
	for range 60 {
		send(issuer.As("ann"))
	}
	g.Stop()

	g = h.ServeIn(t, g.Dir, nil, "--port", "0")
	send(issuer.As("ann")).Want(t, 200)
	send(issuer.As("cat", h.Claims{"exp": 1})).Want(t, 401)
	agent.Handle(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	send(issuer.As(hostile)).Want(t, 502)
	b := newTab(t).open(g.ManagementURL()).see("The agent billing is not up", "the token has expired", "upstream error").inspect("recent")
	b.click("#list a").see("Sign in to see it").inspect("failed-decision")

	b.open(g.ManagementURL()).typeInto("[name=q]", id+"\r").see("None of the latest").click("#list a").see("needs the management token")
	b.typeInto("[name=token]", "a-management-token\r").see("History reaches back", "rule no-bob").inspect("history-found")
	b.click("#list a").see("bob@example.com", "user: [bob]", hostile).inspect("old-decision")
	b.click("main > a").see("Clear").click(".filters a").see("Older").inspect("history").click("[rel=next]").see("Newest", "rule no-bob")
}
