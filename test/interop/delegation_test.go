//go:build interop

package interop

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/a2aproject/a2a-go/v2/a2a"

	h "github.com/sentinel/sentinel/test/harness"
)

// snippet is the guide's first block of code in a language.
func snippet(t *testing.T, language string) string {
	guide, err := os.ReadFile("../../docs/reference/delegation.md")
	h.Must(t, err)
	return string(regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(guide)[1])
}

const appURL = "https://app.example.com/callback"

// userToken signs a person in with the code flow, and returns their access token for the gateway.
func (p provider) userToken(t *testing.T, browser *h.Gateway, name string) string {
	const verifier = "a-verifier-of-forty-three-characters-or-more"
	const asked = "client_id=web-client&resource=urn:sentinel:gateway&redirect_uri=" + appURL
	at, err := url.Parse(p.url + "/auth?response_type=code&scope=openid+a2a:read&code_challenge_method=S256&code_challenge=" + h.Challenge(verifier) + "&" + asked)
	for err == nil && at.Hostname() == "127.0.0.1" {
		if strings.HasPrefix(at.Path, "/interaction/") {
			at.RawQuery = "as=" + name
		}
		at, err = at.Parse(browser.Visit(at.String()).Want(t, http.StatusSeeOther).Header.Get("Location"))
	}
	h.Must(t, err)
	browser.URL = p.url
	return browser.Post("/token", "grant_type=authorization_code&code="+at.Query().Get("code")+"&code_verifier="+verifier+"&"+asked,
		"Content-Type: application/x-www-form-urlencoded", "Authorization: Basic "+base64.StdEncoding.EncodeToString([]byte("web-client:test-secret")),
	).Want(t, 200).Text("access_token")
}

func TestTheGuideToAgentsThatCallAgents(t *testing.T) {
	t.Parallel()
	idp, port, dir := provider{h.StartNode(t, "idp.mjs", "REDIRECT_URI="+appURL)}, h.FreePort(t), t.TempDir()
	gateway := "http://127.0.0.1:" + port
	modules, err := filepath.Abs("node_modules")
	h.Must(t, err)
	h.Must(t, os.Symlink(modules, filepath.Join(dir, "node_modules")))
	config := strings.NewReplacer("https://gateway.example.com", gateway, "https://auth.example.com", idp.url).Replace(snippet(t, "yaml"))
	for _, name := range []string{"orchestrator", "billing", "ledger"} {
		verifier := h.WriteFile(t, dir, name+".mjs", fmt.Sprintf("const gateway = %q, name = %q;\n%s", gateway, name, snippet(t, "js")))
		address := h.StartNode(t, "chain-agent.mjs", "NAME="+name, "GATEWAY="+gateway, "VERIFIER="+verifier)
		config = strings.Replace(config, "https://"+name+".example.com", address, 1)
	}
	h.WriteFile(t, dir, "sentinel.yaml", config)
	g := h.ServeIn(t, dir, nil, "--port", port)
	const subject = "ann"
	token := idp.userToken(t, g.Browser(t), subject)
	client := newGoClient(t, gateway+"/agents/orchestrator", allSpoken()[2], token, "")
	ask := func(route string) string {
		answer, err := client.SendMessage(client.ann, say(route, nil))
		h.Must(t, err)
		return answer.(*a2a.Message).Parts[0].Text()
	}

	seen := h.ParseJSON(ask("billing ledger"))
	h.Equal(t, "what the ledger verified", []string{seen.Text("sub"), seen.Text("aud"), seen.Text("act")},
		[]string{subject, "ledger", `{"act":{"sub":"orchestrator"},"sub":"billing"}`})
	traces := map[string]bool{}
	for _, record := range g.Records(6) {
		if record.Attribute("a2a.operation") == "message/send" {
			traces[record.Text("trace_id")] = true
		}
	}
	h.Equal(t, "the traces of three hops", len(traces), 1)
	h.Contains(t, ask(strings.Repeat("billing orchestrator ", 44)), "billing was refused", "Delegation limit")
	g.Post("/agents/billing/", h.Send("."), h.Bearer(token)).Want(t, 403, "policy_violation")

	stolen := h.ParseJSON(ask(".")).Text("token")
	g.Post("/agents/ledger/", h.Send("."), h.Bearer(stolen)).Want(t, 403, "forbidden")
	g.Post("/agents/ledger/", h.Send("."), h.Bearer(seen.Text("token"))).Want(t, 403, "forbidden")
	g.Get("/a2a", h.Bearer(stolen)).Want(t, 401)
	parts := strings.Split(stolen, ".")
	claims, _ := base64.RawURLEncoding.DecodeString(parts[1])
	parts[1] = base64.RawURLEncoding.EncodeToString([]byte(strings.Replace(string(claims), `"aud":"orchestrator"`, `"aud":"billing"`, 1)))
	g.Post("/agents/ledger/", h.Send("."), h.Bearer(strings.Join(parts, "."))).Want(t, 401, "auth_invalid")
	h.Run(t, dir, strings.Fields(snippet(t, "sh"))[1:]...).Want(t, 0)
	h.Equal(t, "the user after a rotation", h.ParseJSON(ask("billing ledger")).Text("sub"), subject)
}
