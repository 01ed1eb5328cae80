package config_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
)

const (
	tokenClient = "token_url: 'https://idp.example/token', client_id: gateway, client_secret: hunter2"
	withOAuth2  = "auth: {oauth2: {" + tokenClient + "}}"
	withTLS     = "tls: {cert_file: c.pem, key_file: k.pem}"
)

func TestAgentCredentialsThatAreRefused(t *testing.T) {
	const exposed = "listen: {host: 0.0.0.0}\nsecurity: {auth: {mode: passthrough-strict}}\n"
	for _, c := range []struct{ keys, rest, want string }{
		{"auth: {}", "", "exactly one"},
		{"auth: {token_file: t, oauth2: {" + tokenClient + "}}", "", "exactly one"},
		{"auth: {token_exchange: {" + tokenClient + "}, oauth2: {" + tokenClient + "}}", "", "exactly one"},
		{"auth: {oauth2: {client_id: a, client_secret: hunter2}}", "", "give the token_url"},
		{"auth: {oauth2: {token_url: 'http://idp.example'}}", "", "plain http"},
		{"auth: {oauth2: {on_behalf_of: true, " + tokenClient + "}}", "", "write token_exchange"},
		{"auth: {token_exchange: {on_behalf_of: true, " + tokenClient + "}}", "", "set scopes"},
		{"auth: {token_exchange: {" + tokenClient + "}}", "", "needs a verified caller"},
		{withOAuth2 + ", headers: {authorization: x}", "", "remove it from headers"},
		{withOAuth2 + ", forward_authorization: true", "", "remove forward_authorization"},
		{withOAuth2 + ", caller_token: {header: authorization}", "", "another header for the caller token"},
		{withOAuth2, exposed, "credential would be lent"},
		{withTLS, exposed, "certificate would be lent"},
		{"tls: {cert_file: c.pem}", "", "go together"},
		{withTLS + ", grpc_url: 'http://127.0.0.1:1'", "", "needs TLS"},
	} {
		_, err := config.Parse("sentinel.yaml", fmt.Appendf(nil, "agents: [{name: a, url: 'https://a.example', %s}]\n%s", c.keys, c.rest), nil)
		if text := fmt.Sprint(err); !strings.Contains(text, c.want) || !strings.Contains(text, "sentinel.yaml:1:") || strings.Contains(text, "hunter2") {
			t.Errorf("%s: got %v, want %q", c.keys, err, c.want)
		}
	}
}

func TestAnAgentsClientSecretIsMasked(t *testing.T) {
	shown := fmt.Sprint(load(t, "agents: [{name: a, url: 'https://a.example', "+withOAuth2+"}]").Masked())
	if strings.Contains(shown, "hunter2") || !strings.Contains(shown, "idp.example") {
		t.Errorf("the masked configuration is %s", shown)
	}
}
