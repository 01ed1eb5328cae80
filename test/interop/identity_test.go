//go:build interop

package interop

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestSignInAtARealProviderAndCallARealAgent(t *testing.T) {
	t.Parallel()
	const app, verifier = "https://app.example.com/callback", "a-verifier-of-forty-three-characters-or-more"
	dir, port := t.TempDir(), h.FreePort(t)
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`external_url: http://127.0.0.1:%s
listen: {port: %[1]s}
agents:
  - {name: ours, url: '%s', visibility: team, team_id: eng}
  - {name: theirs, url: '%[2]s', visibility: team, team_id: hr}
security: {auth: {mode: jwt}, rate_limit: {user: {burst: 100}, ip: {burst: 100}}, push: {allowed_domains: 127.0.0.1, require_https: false}}
identity:
  dev: true
  providers: [{name: corp, issuer: '%s', client_id: web-client, client_secret: test-secret}]
`, port, h.StartNode(t, "agent.mjs"), h.StartNode(t, "idp.mjs", "REDIRECT_URI=http://127.0.0.1:"+port+"/auth/callback/corp")))
	add := func(args string) string {
		return h.ParseJSON(h.Run(t, dir, strings.Fields("identity "+args+" --json")...).Want(t, 0).Stdout).Text("id")
	}
	client := add("app add --name App --redirect-uri " + app)
	add("workspace add --slug eng")
	add("member add --workspace eng --email ann@example.com --role editor")
	g := h.ServeIn(t, dir, nil)

	browser := g.Browser(t)
	at, err := url.Parse(g.URL + "/auth/login/corp?client_id=" + client + "&redirect_uri=" + app + "&code_challenge=" + h.Challenge(verifier))
	for err == nil && at.Hostname() == "127.0.0.1" {
		if strings.HasPrefix(at.Path, "/interaction/") {
			at.RawQuery = "as=ann"
		}
		resp := browser.Visit(at.String())
		if resp.Status/100 != 3 {
			t.Fatalf("%s gave %d %s", at.Path, resp.Status, resp.Body)
		}
		at, err = at.Parse(resp.Header.Get("Location"))
	}
	h.Must(t, err)
	proof := fmt.Sprintf(`{"code":%q,"code_verifier":%q`, at.Query().Get("code"), verifier)
	workspace := g.Post("/auth/workspaces", proof+"}").Want(t, 200).Text(0, "id")
	first := g.Post("/auth/token", proof+`,"workspace_id":"`+workspace+`"}`).Want(t, 200)
	runClient(t, "client.mjs", g.URL+"/agents/ours", first.Text("access_token"))
	g.Post("/agents/theirs/", h.Send("hi"), h.Bearer(first.Text("access_token"))).Want(t, 403, "forbidden")

	refresh := func(pair *h.Response) *h.Response {
		return g.Post("/auth/refresh", `{"refresh_token":"`+pair.Text("refresh_token")+`"}`)
	}
	second := refresh(first).Want(t, 200)
	refresh(first).Want(t, 401)
	refresh(second).Want(t, 401)
}
