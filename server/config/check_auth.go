package config

import (
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

const (
	apiKeyVariable = "SENTINEL_API_KEY"
	// unverified starts the subjects that nobody vouched for, so no configured name may.
	unverified = "unverified:"
)

func (c *checker) auth(a *Auth, issuesTokens bool, at *yamldoc.Node) {
	if !a.Verifies() {
		if len(a.Schemes) > 0 {
			c.warn(at.Lookup("schemes"), "not used, because mode %s checks no credential; set mode to jwt or api-key", a.Mode)
		}
		a.Schemes = nil
		return
	}
	envKey, _ := c.lookupEnv(apiKeyVariable)
	envKey = strings.TrimSpace(envKey)
	if a.Mode == ModeAPIKey {
		supplyAPIKey(a, envKey != "")
	}

	var issuers []located[JWT]
	var keys []located[APIKey]
	for i, scheme := range a.Schemes {
		switch at := at.Lookup("schemes", i); {
		case (scheme.JWT == nil) == (scheme.APIKey == nil):
			c.fail(at, "a scheme holds either jwt or api_key")
		case scheme.JWT != nil:
			issuers = append(issuers, located[JWT]{scheme.JWT, at.Lookup("jwt")})
		default:
			keys = append(keys, located[APIKey]{scheme.APIKey, at.Lookup("api_key")})
		}
	}
	c.issuers(issuers)
	c.apiKeys(keys, Secret(envKey))

	usesEnvKey := slices.ContainsFunc(keys, func(k located[APIKey]) bool { return k.value.Secret == Secret(envKey) })
	switch mode := at.Lookup("mode"); {
	case a.Mode == ModeJWT && len(issuers) == 0 && !issuesTokens:
		c.fail(mode, "jwt mode needs an issuer; add a scheme with jwt.issuer and jwt.audience under schemes")
	case a.Mode == ModeAPIKey && len(keys) == 0:
		c.fail(mode, "api-key mode needs a key; set "+apiKeyVariable+", or add a scheme with api_key.secret under schemes")
	case a.Mode == ModeAPIKey && envKey != "" && !usesEnvKey:
		c.warn(mode, apiKeyVariable+" is set but not used, because every api_key has a secret of its own")
	}
}

// located is a value with the node that it was decoded from.
type located[T any] struct {
	value *T
	at    *yamldoc.Node
}

// supplyAPIKey gives the environment's key a scheme, when the file has none for it.
func supplyAPIKey(a *Auth, inEnvironment bool) {
	if !inEnvironment || slices.ContainsFunc(a.Schemes, func(s Scheme) bool { return s.APIKey != nil }) {
		return
	}
	var scheme Scheme
	scheme.SetDefaults()
	scheme.APIKey = new(APIKey)
	scheme.APIKey.SetDefaults()
	if bare := slices.IndexFunc(a.Schemes, func(s Scheme) bool { return s.JWT == nil }); bare >= 0 {
		a.Schemes[bare] = scheme
	} else {
		a.Schemes = append(a.Schemes, scheme)
	}
}

func (c *checker) apiKeys(keys []located[APIKey], envKey Secret) {
	seen := make(map[Secret]bool, len(keys))
	for _, k := range keys {
		key, written := k.value, k.at.Get("secret") != nil
		if key.Secret = Secret(strings.TrimSpace(string(key.Secret))); !written {
			key.Secret = envKey
		}
		switch at := k.at.Lookup("secret"); {
		case key.Secret == "" && written:
			c.fail(at, "an API key must not be empty; leave secret out to use "+apiKeyVariable)
		case key.Secret == "":
			c.fail(at, "an API key needs a secret; set it here or in "+apiKeyVariable)
		case strings.ContainsFunc(string(key.Secret), unicode.IsControl):
			c.fail(at, "an API key must not hold a line break or a control character")
		case seen[key.Secret]:
			c.fail(at, "an earlier API key has the same secret")
		}
		seen[key.Secret] = true

		if key.Subject = strings.TrimSpace(key.Subject); key.Subject == "" {
			c.fail(k.at.Lookup("subject"), "must not be empty")
		}
		c.verifiedName(key.Subject, k.at.Lookup("subject"))
		c.names(key.Teams, k.at.Lookup("teams"))
		c.names(key.Permissions, k.at.Lookup("permissions"))
	}
}

// verifiedName checks a subject, or the start of one.
func (c *checker) verifiedName(name string, at *yamldoc.Node) {
	if strings.HasPrefix(strings.ToLower(name), unverified) {
		c.fail(at, "must not start with "+unverified+", which marks callers that nobody vouched for")
	}
	if strings.ContainsFunc(name, unicode.IsControl) {
		c.fail(at, "must not hold a line break or a control character")
	}
}

// issuers checks each issuer, and that none can speak for another.
func (c *checker) issuers(issuers []located[JWT]) {
	for i, this := range issuers {
		c.issuer(this.value, this.at)
		prefix := strings.ToLower(this.value.Prefix)
		for _, earlier := range issuers[:i] {
			switch other := strings.ToLower(earlier.value.Prefix); {
			case this.value.Issuer == earlier.value.Issuer && this.value.Issuer != "":
				c.fail(this.at.Lookup("issuer"), "this issuer is listed already; one entry can have several audiences")
			case prefix == "" && other == "":
				c.fail(this.at.Lookup("prefix"), `of several issuers, all but one need a prefix (such as "partner:"), so that one cannot speak for another`)
			case prefix != "" && other != "" && (strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix)):
				c.fail(this.at.Lookup("prefix"), "this prefix overlaps the one on line %d; neither may start with the other", earlier.at.Lookup("prefix").Position().Line)
			}
		}
	}
}

func (c *checker) issuer(j *JWT, at *yamldoc.Node) {
	const insecureSwitch = "jwt.allow_insecure"
	j.Issuer, j.JWKSURL, j.Prefix = strings.TrimSpace(j.Issuer), strings.TrimSpace(j.JWKSURL), strings.TrimSpace(j.Prefix)
	switch at := at.Lookup("issuer"); {
	case j.Issuer == "":
		c.fail(at, "jwt needs an issuer: the iss claim of its tokens")
	case strings.HasPrefix(strings.ToLower(j.Issuer), "http:"), strings.HasPrefix(strings.ToLower(j.Issuer), "https:"):
		// Tokens must match the issuer as it is written, so only a copy is normalised.
		issuer := j.Issuer
		c.encrypted(c.baseURL(&issuer, at), j.AllowInsecure, insecureSwitch, at)
	case j.JWKSURL == "":
		c.fail(at, "keys can be discovered only from an issuer that is an https:// URL; otherwise set jwks_url")
	}
	if j.JWKSURL != "" {
		c.encrypted(c.httpURL(j.JWKSURL, at.Lookup("jwks_url")), j.AllowInsecure, insecureSwitch, at.Lookup("jwks_url"))
	}
	if len(j.Audience) == 0 {
		c.fail(at.Lookup("audience"), "jwt needs an audience: the aud claim of tokens meant for this gateway")
	}
	c.names(j.Audience, at.Lookup("audience"))
	if j.CacheTTL < time.Second {
		c.fail(at.Lookup("cache_ttl"), "must be at least 1s")
	}
	c.caFile(&j.CAFile, at.Lookup("ca_file"))
	c.verifiedName(j.Prefix, at.Lookup("prefix"))
	for key, path := range map[string]*string{
		"subject": &j.Claims.Subject, "teams": &j.Claims.Teams, "roles": &j.Claims.Roles, "permissions": &j.Claims.Permissions,
	} {
		if *path = strings.TrimSpace(*path); *path == "" {
			c.fail(at.Lookup("claims", key), "must name a claim, such as realm_access.roles")
		}
	}
}

func (c *checker) callerHeader(cfg *Config, at *yamldoc.Node) {
	name := &cfg.Security.Auth.CallerHeader
	switch *name = http.CanonicalHeaderKey(*name); {
	case *name == "":
	case !httpguts.ValidHeaderFieldName(*name) || *name == "Authorization" || *name == "Cookie":
		c.fail(at, "expected the name of a header that holds no credential, such as X-End-User")
	case len(cfg.Listen.TrustedProxies) == 0:
		c.warn(at, "this header counts only from a trusted proxy, and listen.trusted_proxies is empty")
	}
}
