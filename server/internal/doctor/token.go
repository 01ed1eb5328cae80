package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/internal/jwtclaims"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/possession"
	"github.com/sentinel/sentinel/server/refusal"
)

// tokenCheck is the section about the token.
type tokenCheck struct {
	section
	// claims are what the token says, true or not. They are nil unless it is a JWT.
	claims map[string]any
	// jwt is the issuer that it names, in the scheme with this index, or nil.
	jwt    *config.JWT
	scheme int
}

func (e *examiner) explainToken(ctx context.Context) (*Caller, []Finding) {
	credential, _ := auth.CredentialOf(e.Token)
	t := &tokenCheck{section: section{name: "token"}}
	if signed, err := jose.Parse(credential); err == nil {
		t.claims, _ = signed.Claims() // authentication says what is wrong with them
	}
	for i, scheme := range e.Config.Security.Auth.Schemes {
		if scheme.JWT != nil && slices.Contains(scheme.JWT.Spellings(), auth.IssuerOf(t.claims)) {
			t.jwt, t.scheme = scheme.JWT, i
		}
	}
	caller := e.authenticate(ctx, t, credential)
	if caller == nil {
		return nil, t.findings
	}
	return e.explainCaller(ctx, t, caller), t.findings
}

// authenticate returns nil once it has said why the token is refused.
func (e *examiner) authenticate(ctx context.Context, t *tokenCheck, credential string) *auth.Caller {
	cfg := &e.Config.Security.Auth
	if kind := jose.TypeOf(credential); e.Config.AgentAuth.Enabled && (kind == "agent+jwt" || kind == "host+jwt") {
		t.fail("kind", cure{"--token", "give a user's token; 'sentinel agent-auth' shows an agent's grants"}, "an Agent Auth token is good once, and to check it would spend it")
		return nil
	}
	if t.jwt == nil && t.claims["iss"] == e.Config.ExternalURL && slices.ContainsFunc(e.Config.Agents, func(a config.Agent) bool { return t.claims["aud"] == a.Name }) {
		t.fail("kind", cure{"--token", "give the user's own token; 'sentinel policy eval --via' tries a call through an agent"}, "it is a caller token, which the gateway made for an agent")
		return nil
	}
	if e.auth == nil {
		t.fail("issuer", cure{"security.auth.schemes", "put right the failure above"}, "it was not checked")
		return nil
	}
	if e.Config.Identity != nil && t.jwt == nil && t.claims["iss"] == e.Config.ExternalURL && !e.acceptIdentity(ctx, t) {
		return nil
	}
	request := (&http.Request{Header: http.Header{"Authorization": {auth.Bearer + " " + credential}}}).WithContext(ctx)
	caller, err := e.auth.Authenticate(request)
	switch {
	case err != nil:
		t.explainRefusal(err)
		return nil
	case !caller.Verified:
		t.warn("signature", cure{"security.auth.mode", "set jwt or api-key to have the gateway check it"}, "mode %s checks no credential", cfg.Mode)
	case possession.IsBound(caller.Claims):
		t.add(statusNote, "possession", cure{}, "it is valid, and bound to a key: each call must also prove that key, which was not tried")
	case cfg.NeedsPossession():
		t.fail("possession", cure{"security.auth.require_possession", "have the issuer bind its tokens to a key, or turn this off"}, "it is not bound to a key")
		return nil
	case caller.Scheme == auth.SchemeAPIKey:
		t.ok("key", "it is a configured API key")
	default:
		t.ok("signature", "it is valid until %s", t.time("exp"))
	}
	return caller
}

func (e *examiner) acceptIdentity(ctx context.Context, t *tokenCheck) bool {
	if e.db == e.scratch || !identity.HasSecrets(e.Config) {
		t.fail("issuer", cure{"storage", "run this with the storage of the gateway that issued the token, once this version has started on it"},
			"it is one of identity's, whose users or keys cannot be read here")
		return false
	}
	service, err := identity.New(ctx, e.Config, e.db, nil, e.log)
	if err != nil {
		t.fail("issuer", cure{"identity", "correct what the message names"}, "%v", err)
		return false
	}
	e.auth.Accept(service.Authenticate)
	return true
}

// explainRefusal adds what the token says to the gateway's own words, which never quote a token.
func (t *tokenCheck) explainRefusal(err error) {
	why := strings.TrimPrefix(err.Error(), auth.ErrInvalid.Error()+": ")
	failed, _ := errors.AsType[*auth.CheckError](err)
	refused, _ := errors.AsType[*refusal.Error](err)
	key := func(name string) string { return jwtKey(t.scheme, name) }
	switch {
	case t.claims == nil:
		t.fail("form", cure{"security.auth.schemes", "list it as an api_key, or get a JWT; some providers give an opaque token unless the client names an audience"}, "%s", why)
	case t.jwt == nil && refused != nil:
		t.fail("identity", cure{"identity", refused.Entry().Hint}, "%v", causeOf(err))
	case t.jwt == nil:
		t.fail("issuer", cure{"security.auth.schemes", "add a jwt with this issuer, or put it in the issuer_aliases of the one that it is another spelling of"},
			"no scheme has the issuer %q", auth.IssuerOf(t.claims))
	case errors.Is(err, jose.ErrUnknownKey), errors.Is(err, jose.ErrSignature), errors.Is(err, jose.ErrAlgorithm), errors.Is(err, jose.ErrCritical):
		t.fail("signature", cure{sourceKey(t.scheme, t.jwt), "name the keys that signed it, and use a whole token that was made for this gateway, with RS256, ES256 or their like"}, "%s", why)
	case errors.Is(err, auth.ErrExpired):
		t.fail("exp", cure{"--token", "get a new one, or set this machine's clock; no key makes a token last longer"}, "it expired at %s", t.time("exp"))
	case failed == nil && refused != nil:
		t.fail("claims", cure{key("claims"), refused.Entry().Hint}, "%v", causeOf(err))
	case failed == nil:
		t.fail("claims", cure{key("claims"), "name other claims, or have the issuer change this one"}, "%s", why)
	case failed.Key == "leeway":
		t.fail("nbf", cure{key(failed.Key), "raise it, or set the clocks"}, "it is not valid before %s", t.time("nbf"))
	case failed.Key == "audience":
		t.fail("audience", cure{key(failed.Key), "ask for a token with one of these; add the token's only if it stands for this gateway alone"},
			"its %s is %s, and the configured ones are %q", t.jwt.Claims.Audience, t.claim(t.jwt.Claims.Audience), t.jwt.Audience)
	case failed.Key == "claims.audience" && t.claims["token_use"] == "id":
		t.fail("audience", cure{"--token", "use the access token; this is an ID token"}, "%v", failed.Err)
	case failed.Key == "claims.audience" && t.claims["token_use"] == "access":
		t.fail("audience", cure{key(failed.Key), "set it to client_id, since Cognito's access tokens have no aud"}, "%v", failed.Err)
	case failed.Key == "claims.audience":
		t.fail("audience", cure{key(failed.Key), "have the issuer name this gateway there, as Keycloak does with an Audience mapper; " +
			"or name the claim that says whom the token is for"}, "%v", failed.Err)
	default:
		t.fail("claims", cure{key(failed.Key), "change it to fit the token"}, "%v", failed.Err)
	}
}

// claim is the JSON of the claim at a path.
func (t *tokenCheck) claim(path string) []byte {
	value, _ := jwtclaims.Lookup(t.claims, path)
	encoded, _ := json.Marshal(value) // it was JSON
	return encoded
}

func (t *tokenCheck) time(claim string) string {
	if seconds, ok := jose.Seconds(t.claims[claim]); ok {
		return time.Unix(int64(seconds), 0).UTC().Format(time.RFC3339)
	}
	return string(t.claim(claim))
}
