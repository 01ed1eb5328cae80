//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const everything = `external_url: http://127.0.0.1:%[1]s
listen: {port: %[1]s, global_rate_limit: 0}
agents: [{name: echo, url: '%[2]s'}]
security: {auth: {mode: none}, rate_limit: {enabled: false}, tasks: {unknown: allow}, push: {relay: true}}
telemetry: {prometheus: {listen: '127.0.0.1:0'}}
agent_auth: {enabled: true}
identity:
  dev: true
  rate_limit: {all: 0, admin_login: 0}
  admin_emails: [root@example.com]
  providers: [{name: corp, type: oidc, issuer: '%[3]s', client_id: %[4]s, client_secret: %[5]s}]
` + withMCP

// The baseline has a line for each route: who asks, the method, the path, and what shows that the route answered.
func TestRoutes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(everything, h.FreePort(t), h.NewAgent(t).URL, h.NewIssuer(t).URL, h.Audience, h.ClientSecret))
	g, served := h.ServeIn(t, dir, nil), facts{}
	for _, line := range baseline(t, "routes.txt") {
		route := strings.Fields(line)
		who, method, path := route[0], route[1], route[2]
		if sign := signOf(t, g, who, method, path); sign != "" {
			served.add(who, method, path, sign)
		} else {
			t.Errorf("nothing answers %s", line)
		}
	}
	served.hold(t, "routes.txt")
}

// signOf is the operation in the request's audit line. For a route that names none it is
// the status, unless a path beside it gets the same answer. It is "" if no route answered.
func signOf(t *testing.T, g *h.Gateway, who, method, path string) string {
	t.Helper()
	path = regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, "123e4567-e89b-12d3-a456-426614174000")
	var ask func(path string) *h.Response
	switch who {
	case "caller":
		return g.RecordOf(g.Do(method, path, nil)).Attribute("a2a.operation")
	case "rpc": // the method is JSON-RPC's
		return g.RecordOf(g.Post(path, h.RPC(method, "{}"))).Attribute("a2a.operation")
	case "probe":
		ask = func(path string) *h.Response { return g.Do(method, path, nil) }
	case "admin":
		ask = func(path string) *h.Response { return askAsAdmin(t, g, method, path) }
	case "operator":
		ask = func(path string) *h.Response {
			return g.Management().Do(method, path, strings.NewReader("{}"), h.Bearer(mcpToken), h.AcceptMCP)
		}
	case "scraper":
		ask = func(path string) *h.Response { return g.Visit(strings.TrimSuffix(g.MetricsURL(), "/metrics") + path) }
	default:
		t.Fatalf("%q is nobody who asks", who)
	}
	answer, beside := ask(path), ask(path+"-gone")
	if answer.Status == beside.Status && formToken().ReplaceAllString(answer.Body, "") == formToken().ReplaceAllString(beside.Body, "") {
		return ""
	}
	return strconv.Itoa(answer.Status)
}

func formToken() *regexp.Regexp { return regexp.MustCompile(`name="form_token" value="([^"]+)"`) }

// askAsAdmin signs in each time, since one of the routes signs out. The console looks at no POST without the form's token.
func askAsAdmin(t *testing.T, g *h.Gateway, method, path string) *h.Response {
	admin := g.Browser(t)
	admin.Get(admin.Callback("/auth/admin/login/corp", h.Person("root"))).Want(t, 302)
	if method != http.MethodPost {
		return admin.Do(method, path, nil)
	}
	token := formToken().FindStringSubmatch(admin.Get("/admin/console/people").Want(t, 200).Body)
	return admin.Post(path, "form_token="+token[1], "Content-Type: application/x-www-form-urlencoded")
}
