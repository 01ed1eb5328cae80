package config

import (
	"net/http"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

const (
	apiKeyVariable = "SENTINEL_API_KEY"
	shortKeyLength = 16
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
	case a.Mode == ModeAPIKey && envKey != "" && !usesEnvKey:
		c.warn(mode, apiKeyVariable+" is set but not used, because every api_key has a secret of its own")
	}
}

// someAPIKey refuses api-key mode where no key could ever exist.
func (c *checker) someAPIKey(cfg *Config, at *yamldoc.Node) {
	auth := cfg.Security.Auth
	if auth.Mode == ModeAPIKey && !cfg.CanStoreKeys() && !slices.ContainsFunc(auth.Schemes, func(s Scheme) bool { return s.APIKey != nil }) {
		c.fail(at, "api-key mode needs a key; set "+apiKeyVariable+", or add a scheme with api_key.secret under schemes, "+
			"or set mcp.enabled and mcp.auth.token for 'sentinel keys create'")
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
		case len(key.Secret) < shortKeyLength:
			c.warn(at, "a key of fewer than %d characters is short enough to be guessed; use a long random one, or 'sentinel keys create'", shortKeyLength)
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
