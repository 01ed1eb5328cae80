package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity/provider"
	"github.com/sentinel/sentinel/server/jose"
)

const noUsableKey = "the key set has no usable key: a public RSA key of 2048 bits or more, an EC or an Ed25519 key, meant for signatures"

// jwtKey is a key of the issuer in a scheme.
func jwtKey(scheme int, name string) string {
	return fmt.Sprintf("security.auth.schemes[%d].jwt.%s", scheme, name)
}

// sourceKey is the key that says where an issuer's keys are.
func sourceKey(scheme int, jwt *config.JWT) string {
	return jwtKey(scheme, either(jwt.JWKSFile != "", "jwks_file", either(jwt.JWKSURL != "", "jwks_url", "issuer")))
}

func (e *examiner) checkIssuers(ctx context.Context) []Finding {
	var err error
	if e.auth, err = auth.New(e.Config.Security.Auth, nil, e.log); err != nil {
		s := section{name: "issuers"}
		s.fail("keys", cure{"security.auth.schemes", "name a PEM file that can be read in that issuer's jwt.ca_file"}, "%v", err)
		return s.findings
	}
	return slices.Concat(each(e.Config.Security.Auth.Schemes, func(i int, scheme config.Scheme) []Finding {
		if scheme.JWT == nil {
			return nil
		}
		s := section{name: "issuer " + scheme.JWT.Issuer}
		keys, err := e.auth.ProbeKeys(ctx, scheme.JWT.Issuer)
		if err != nil {
			s.fail("keys", cureForKeys(err, i, scheme.JWT), "%v", err)
		} else {
			s.countKeys(keys, sourceKey(i, scheme.JWT))
		}
		return s.findings
	})...)
}

func (s *section) countKeys(keys jose.KeySet, key string) {
	if keys.Len() == 0 {
		s.fail("keys", cure{key, "name the keys that sign tokens, and have the provider use RS256 or ES256"}, noUsableKey)
	} else {
		s.ok("keys", "%d usable", keys.Len())
	}
}

func cureForKeys(err error, i int, jwt *config.JWT) cure {
	status, _ := errors.AsType[jose.StatusError](err)
	other, namesOther := errors.AsType[jose.OtherIssuerError](err)
	_, badTokenFile := errors.AsType[*auth.CheckError](err)
	switch {
	case jwt.JWKSFile != "":
		return cure{jwtKey(i, "jwks_file"), "name a file with a JWKS or a SPIFFE bundle"}
	case strings.Contains(other.Named, "{tenantid}"):
		return cure{jwtKey(i, "issuer"), "this address stands for every tenant, and is in no token; write your tenant's id in it"}
	case namesOther:
		return cure{jwtKey(i, "issuer"), "write it exactly as the tokens' iss is, and any other spelling in issuer_aliases; or set jwks_url"}
	case badTokenFile, wantsCredential(int(status)):
		return cure{jwtKey(i, "jwks_token_file"), "name a file with a token that may read the keys, and set jwks_url if they are on another server"}
	default:
		return cureOr(err, peerKeys{url: sourceKey(i, jwt), ca: jwtKey(i, "ca_file")}, cure{jwtKey(i, "jwks_url"), "give the very address of the issuer's keys"})
	}
}

// checkProviders tries those at which identity signs people in.
func (e *examiner) checkProviders(ctx context.Context) []Finding {
	if e.Config.Identity == nil {
		return nil
	}
	return slices.Concat(each(e.Config.Identity.Providers, func(i int, cfg config.Provider) []Finding {
		s, at := section{name: "provider " + cfg.Name}, fmt.Sprintf("identity.providers[%d].", i)
		idp, err := provider.New(cfg, e.log)
		if err != nil {
			s.fail("keys", cure{at + "ca_file", "name a PEM file that can be read"}, "%v", err)
			return s.findings
		}
		if idp.IsGitHub() {
			s.add(statusNote, "keys", cure{}, "GitHub has no keys, and only a sign-in can try it")
			return s.findings
		}
		var keys jose.KeySet
		if err = idp.Probe(ctx); err == nil {
			keys, err = idp.ProbeKeys(ctx)
		}
		if err != nil {
			s.fail("keys", cureOr(err, peerKeys{url: at + "issuer", ca: at + "ca_file"}, cure{at + "issuer", "write it exactly as the provider's discovery document does"}), "%v", err)
		} else {
			s.countKeys(keys, at+"issuer")
		}
		return s.findings
	})...)
}
