package e2e

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// providerEntry is an entry of identity.providers, for a client that an Issuer knows.
func providerEntry(name, issuer, more string) string {
	return fmt.Sprintf("    - {name: %s, issuer: '%s', client_id: %s, client_secret: %s, %s}\n", name, issuer, h.Audience, h.ClientSecret, more)
}

// frontFor is an issuer that leaves the work to the one behind it, but has its own discovery document and profile.
func frontFor(t *testing.T, behind *h.Issuer, discovery, profile h.Claims) string {
	t.Helper()
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer := profile
		if r.URL.Path != "/userinfo" {
			answer = h.Claims{
				"issuer": "http://" + r.Host, "userinfo_endpoint": "http://" + r.Host + "/userinfo",
				"jwks_uri": behind.URL + "/jwks", "authorization_endpoint": behind.URL + "/authorize", "token_endpoint": behind.URL + "/token",
			}
			maps.Copy(answer, discovery)
		}
		h.Answer(h.ToJSON(answer))(w, r)
	}))
	t.Cleanup(front.Close)
	return front.URL
}

func TestIdentityTakesEachProvidersWordForAnEmail(t *testing.T) {
	t.Parallel()
	idp := h.NewIssuer(t)
	s := newSite(t, providerEntry("google", idp.URL, "type: google")+providerEntry("entra", idp.URL, "type: entra_id")+providerEntry("trusted", idp.URL, "trust_email: true"))
	for i, attempt := range []struct {
		provider     string
		verified, by any
		status       int
	}{
		{"google", true, nil, 302}, {"google", nil, true, 403}, {"corp", nil, true, 403},
		{"entra", nil, true, 302}, {"entra", nil, false, 403}, {"entra", nil, nil, 403},
		{"trusted", nil, nil, 302},
	} {
		person := h.Person(fmt.Sprint("person", i), h.Claims{"email_verified": attempt.verified, "xms_edov": attempt.by})
		h.Equal(t, fmt.Sprint(attempt), s.signIn(attempt.provider, person).Status, attempt.status)
	}
}

func TestIdentityChecksDiscoveryAndProfiles(t *testing.T) {
	t.Parallel()
	idp := h.NewIssuer(t)
	terse := frontFor(t, idp, nil, h.Person("ann"))
	s := newSite(t, providerEntry("terse", terse, "")+
		providerEntry("posing", frontFor(t, idp, h.Claims{"issuer": idp.URL}, nil), "")+
		providerEntry("plain", frontFor(t, idp, h.Claims{"authorization_endpoint": "http://idp.invalid/authorize"}, nil), ""))
	s.Get(s.loginPath("posing")).Want(t, 502)
	s.Get(s.loginPath("plain")).Want(t, 502)
	h.Contains(t, s.admin.Get("/admin/system/health").Body, "degraded", "another issuer", "not https")

	s.signIn("terse", h.Claims{"iss": terse, "sub": "bob"}).Want(t, 400)
	s.RecordOf(s.signIn("terse", h.Claims{"iss": terse, "sub": "ann"}).Want(t, 302)).Want(t, "user_email", "ann@example.com")
}
