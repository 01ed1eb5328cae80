package e2e

import (
	"encoding/pem"
	"net/http"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// recipeTrial is a provider's usual token, which must pass as subject, and changes to it.
type recipeTrial struct {
	token   h.Claims
	subject string
	changes []tokenChange
}

type tokenChange struct {
	what   string
	claims h.Claims
	status int
}

func recipeTrials() map[string]recipeTrial {
	const tenant, app, otherTenant = "11111111-1111-1111-1111-111111111111", "22222222-2222-2222-2222-222222222222", "33333333-3333-3333-3333-333333333333"
	type list = []string
	return map[string]recipeTrial{
		"Entra ID": {h.Claims{
			"iss": "https://login.microsoftonline.com/" + tenant + "/v2.0", "aud": app, "ver": "2.0", "tid": tenant, "oid": "object-1", "sub": "pairwise-1",
			"upn": "ann@example.com", "scp": "access_as_user", "roles": list{"agents.read", "agents.invoke"},
		}, "object-1", []tokenChange{
			{"a v1 token", h.Claims{"iss": "https://sts.windows.net/" + tenant + "/", "aud": "api://" + app, "ver": "1.0"}, 200},
			{"a reader", h.Claims{"roles": list{"agents.read"}}, 403},
			{"an app of the tenant with no role", h.Claims{"roles": nil, "scp": nil, "upn": nil}, 403},
			{"a scope and no role", h.Claims{"roles": nil, "scp": "agents.admin"}, 403},
			{"another tenant", h.Claims{"iss": "https://sts.windows.net/" + otherTenant + "/", "tid": otherTenant}, 401},
		}},
		"Auth0": {h.Claims{
			"iss": "https://example.eu.auth0.com/", "aud": list{"https://agents.example.com", "https://example.eu.auth0.com/userinfo"},
			"sub": "auth0|1", "azp": "client", "scope": "openid profile", "permissions": list{"agents.invoke"}, "https://example.com/teams": list{"eng"},
		}, "auth0|1", []tokenChange{
			{"someone who signed up", h.Claims{"permissions": list{}}, 403},
			{"a scope with RBAC off", h.Claims{"permissions": nil, "scope": "agents.invoke"}, 403},
			{"an ID token", h.Claims{"aud": "client"}, 401},
		}},
		"Okta": {h.Claims{
			"iss": "https://example.okta.com/oauth2/default", "aud": "api://default", "ver": 1, "sub": "ann@example.com", "uid": "00u1", "cid": "0oa1",
			"scp": list{"openid"}, "groups": list{"Everyone", "agent-users"},
		}, "ann@example.com", []tokenChange{
			{"someone outside the group", h.Claims{"groups": list{"Everyone"}, "scp": list{"agents.invoke"}}, 403},
			{"a service app", h.Claims{"groups": nil, "uid": nil, "sub": "0oa2", "permissions": list{"agents.invoke"}}, 200},
			{"the org server's", h.Claims{"iss": "https://example.okta.com", "aud": "https://example.okta.com"}, 401},
		}},
		"Keycloak": {h.Claims{
			"iss": "https://sso.example.com/realms/main", "aud": list{"sentinel", "account"}, "sub": "user-1", "typ": "Bearer", "azp": "web", "scope": "profile email",
			"realm_access": h.Claims{"roles": list{"offline_access", "admin"}}, "resource_access": h.Claims{"sentinel": h.Claims{"roles": list{"developer"}}}, "groups": list{"/eng"},
		}, "user-1", []tokenChange{
			{"a contractor", h.Claims{"groups": list{"/eng", "/contractors"}}, 403},
			{"a contractor in a joined list", h.Claims{"groups": "/eng,/contractors"}, 401},
			{"through a client without the mapper", h.Claims{"groups": nil, "azp": "wiki"}, 403},
			{"only the realm's roles", h.Claims{"resource_access": nil}, 403},
			{"another client's", h.Claims{"aud": "account"}, 401},
		}},
		"Cognito": {h.Claims{
			"iss": "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Example12", "client_id": "1example23456789clientid", "token_use": "access", "sub": "user-1",
			"username": "ann", "cognito:groups": list{"eng"}, "scope": "openid https://api.example.com/agents.invoke",
		}, "user-1", []tokenChange{
			{"a reader", h.Claims{"scope": "https://api.example.com/agents.read"}, 403},
			{"another resource server's scope", h.Claims{"scope": "https://other.example.com/agents.invoke"}, 403},
			{"another client's", h.Claims{"client_id": "other"}, 401},
			{"an ID token", h.Claims{"client_id": nil, "aud": "1example23456789clientid", "token_use": "id"}, 401},
		}},
		"Google": {h.Claims{
			"iss": "https://accounts.google.com", "aud": "1234567890-example.apps.googleusercontent.com", "sub": "1001", "hd": "example.com",
			"email": "ann@example.com", "email_verified": true,
		}, "1001", []tokenChange{
			{"the other spelling", h.Claims{"iss": "accounts.google.com"}, 200},
			{"our job", h.Claims{"hd": nil, "aud": "https://agents.example.com", "email": "reports@example-project.iam.gserviceaccount.com"}, 200},
			{"a stranger's job", h.Claims{"hd": nil, "aud": "https://agents.example.com", "email": "reports@other.iam.gserviceaccount.com"}, 403},
			{"a private account with a work address", h.Claims{"hd": nil}, 403},
		}},
		"GitHub Actions": {h.Claims{
			"iss": "https://token.actions.githubusercontent.com", "aud": "https://agents.example.com", "sub": "repo:example/shop:ref:refs/heads/main",
			"repository": "example/shop", "repository_id": "7654321", "repository_owner_id": "1234567", "ref": "refs/heads/main", "event_name": "push",
		}, "repo:example/shop:ref:refs/heads/main", []tokenChange{
			{"a stranger who took the name", h.Claims{"repository_id": "9", "repository_owner_id": "8"}, 403},
			{"another branch", h.Claims{"ref": "refs/heads/try"}, 403},
			{"a pull request", h.Claims{"event_name": "pull_request_target"}, 403},
		}},
		"Kubernetes service accounts": {h.Claims{
			"iss": "https://kubernetes.default.svc.cluster.local", "aud": list{"sentinel"}, "sub": "system:serviceaccount:shop:checkout",
			"kubernetes.io": h.Claims{"namespace": "shop", "serviceaccount": h.Claims{"name": "checkout", "uid": "1"}},
		}, "system:serviceaccount:shop:checkout", []tokenChange{
			{"another pod", h.Claims{"sub": "system:serviceaccount:lab:checkout", "kubernetes.io": h.Claims{"namespace": "lab"}}, 403},
			{"the token for the API server", h.Claims{"aud": list{"https://kubernetes.default.svc.cluster.local"}}, 401},
		}},
		"SPIFFE": {h.Claims{"aud": list{"sentinel"}, "sub": "spiffe://example.org/ns/shop/sa/checkout"}, "spiffe://example.org/ns/shop/sa/checkout", []tokenChange{
			{"another workload", h.Claims{"sub": "spiffe://example.org/ns/lab/sa/checkout"}, 403},
			{"another trust domain", h.Claims{"sub": "spiffe://example.org.test/ns/shop/sa/checkout"}, 401},
			{"another issuer", h.Claims{"iss": "https://elsewhere.example"}, 401},
		}},
	}
}

func TestEveryProvidersRecipeAdmitsItsOwnAndNobodyElse(t *testing.T) {
	t.Parallel()
	trials, key := recipeTrials(), newRSAProviderKey(t)
	recipes := regexp.MustCompile("(?s)\n## ([^\n]+)\n.*?```yaml\n(.*?)```").FindAllStringSubmatch(readFile(t, h.Root(), "docs/reference/providers.md"), -1)
	h.Equal(t, "the recipes on the page", len(recipes), len(trials))
	for _, recipe := range recipes {
		t.Run(recipe[1], func(t *testing.T) {
			t.Parallel()
			trial := trials[recipe[1]]
			g, _ := serveEcho(t, withMockKeys(t, recipe[2], key))
			passed := g.Post(echo, h.Send("hi"), key.bearer(trial.token)).Want(t, 200)
			g.RecordOf(passed).Want(t, "a2a.auth.subject", trial.subject)
			for _, change := range trial.changes {
				h.Equal(t, change.what, g.Post(echo, h.Send("hi"), key.bearer(trial.token, change.claims)).Status, change.status)
			}
		})
	}
}

// withMockKeys changes only where a recipe's keys are, so that nothing leaves the machine.
func withMockKeys(t *testing.T, recipe string, key providerKey) string {
	dir, keys := t.TempDir(), h.Answer(keySetOf(key.jwk("sig")))
	set := func(name, value string) {
		recipe = regexp.MustCompile(name+`: \S+`).ReplaceAllLiteralString(recipe, name+": "+value)
	}
	switch {
	case strings.Contains(recipe, "jwks_file:"):
		set("jwks_file", h.WriteFile(t, dir, "bundle.json", keySetOf(key.jwk("jwt-svid"))))
	case strings.Contains(recipe, "jwks_url:"):
		apiServer := h.NewUnstartedServer(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") != "Bearer the-pods-token" {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			keys(w, r)
		}))
		apiServer.StartTLS()
		set("jwks_url", apiServer.URL)
		set("jwks_token_file", h.WriteFile(t, dir, "token", "the-pods-token"))
		set("ca_file", h.WriteFile(t, dir, "ca.crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: apiServer.Certificate().Raw}))))
	default:
		return strings.Replace(recipe, "- jwt:\n", "- jwt:\n          jwks_url: "+startProviderMock(t, keys).URL+"\n", 1)
	}
	return recipe
}
