//go:build interop

// Package interop runs the official SDKs' clients and agents through the built binary.
package interop

import (
	"encoding/base64"
	"io"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestMain(m *testing.M) { h.Main(m) }

// runClient runs one of the check clients, all of whose checks must pass.
func runClient(t *testing.T, script, base, token string) {
	t.Helper()
	h.RunCommand(t, h.Node(nil, script, base, token)).Want(t, 0, "PASS JSONRPC extended card", "PASS HTTP+JSON extended card", " 0 failed")
}

// provider is the OIDC provider of idp.mjs.
type provider struct{ url string }

func startProvider(t *testing.T) provider {
	t.Helper()
	return provider{h.StartNode(t, "idp.mjs")}
}

// auth is the value of security.auth that trusts the provider, through discovery.
func (p provider) auth() string {
	return "{mode: jwt, schemes: [{type: bearer, jwt: {issuer: '" + p.url + "', audience: 'urn:sentinel:gateway'}}]}"
}

func (p provider) token(t *testing.T, client, form string, proof ...string) string {
	t.Helper()
	req, err := http.NewRequest(http.MethodPost, p.url+"/token", strings.NewReader("grant_type=client_credentials&scope=a2a:read&"+form))
	h.Must(t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header["Dpop"] = proof
	req.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(client+":test-secret")))
	resp, err := h.NewClient(t).Do(req)
	h.Must(t, err)
	defer resp.Body.Close()
	var body h.Output
	_, err = io.Copy(&body, resp.Body)
	h.Must(t, err)
	return h.ParseJSON(body.String()).Text("access_token")
}
