package auth

import (
	"crypto/x509"
	"errors"
	"log/slog"
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/jose"
)

// issuer is a provider whose tokens are accepted.
type issuer struct {
	cfg     config.JWT
	roots   *x509.CertPool
	keys    *jose.RemoteKeySet
	foreign []string // prefixes, in lower case, of the names that are not its own to give
}

func newIssuer(cfg config.JWT, all []config.Scheme, before *issuer, log *slog.Logger) (*issuer, error) {
	roots, err := config.RootCAs(cfg.CAFile)
	if err != nil {
		return nil, err
	}
	iss := &issuer{cfg: cfg, roots: roots, foreign: prefixesBeside(cfg.Issuer, all)}
	if before != nil && before.sameSource(iss) {
		iss.keys = before.keys
		return iss, nil
	}
	client := egress.Trusted(roots)
	source := jose.FromURL(client, cfg.JWKSURL)
	if cfg.JWKSURL == "" {
		source = jose.FromIssuer(client, cfg.Issuer, func(keys *url.URL) error { return permitKeysAt(cfg, keys) })
	}
	iss.keys = jose.NewRemoteKeySet(source, cfg.CacheTTL, log.With("issuer", cfg.Issuer))
	return iss, nil
}

func prefixesBeside(issuer string, all []config.Scheme) []string {
	prefixes := []string{UnverifiedPrefix}
	for _, scheme := range all {
		if other := scheme.JWT; other != nil && other.Issuer != issuer && other.Prefix != "" {
			prefixes = append(prefixes, strings.ToLower(other.Prefix))
		}
	}
	return prefixes
}

func (iss *issuer) sameSource(other *issuer) bool {
	a, b := iss.cfg, other.cfg
	return a.JWKSURL == b.JWKSURL && a.CacheTTL == b.CacheTTL && a.AllowInsecure == b.AllowInsecure && iss.roots.Equal(other.roots)
}

// permitKeysAt keeps a discovery document from moving the keys to a weaker channel than its own.
func permitKeysAt(cfg config.JWT, keys *url.URL) error {
	from, err := url.Parse(cfg.Issuer)
	switch {
	case keys.Scheme == "https":
		return nil
	case err != nil || keys.Scheme != "http":
	case config.IsLoopback(from.Hostname()) && config.IsLoopback(keys.Hostname()):
		return nil
	case from.Scheme == "http" && cfg.AllowInsecure:
		return nil
	}
	return errors.New("the document's jwks_uri is not https; to use it anyway, set jwt.jwks_url and jwt.allow_insecure")
}

// callerOf reads the claims of a token that the issuer signed. A name that breaks a
// bound fails the token, because leaving it out could dodge a rule that denies it.
func (iss *issuer) callerOf(claims map[string]any) (*Caller, error) {
	paths := iss.cfg.Claims
	claim := func(path string) any {
		value, _ := lookupClaim(claims, path)
		return value
	}
	subject := identifier(claim(paths.Subject))
	if err := checkSubject(subject); err != nil {
		return nil, err
	}
	key := jwtCallerKey(iss.cfg.Issuer, subject)
	caller := &Caller{
		Scheme: SchemeBearer, Subject: subject, Verified: true, Key: key, Owner: key,
		Issuer: iss.cfg.Issuer,
		Email:  text(claims["email"]),
		Teams:  listOf(claim(paths.Teams), identifier),
		Roles:  listOf(claim(paths.Roles), text),
		Scopes: scopesOf(claims),
		Claims: claims,
	}
	// Only the policy knows whether a caller could gain by lacking teams or roles.
	caller.doubtfulTeams, caller.doubtfulRoles = doubtAbout(claims, paths.Teams, iss.cfg.Prefix), doubtAbout(claims, paths.Roles, "")
	if err := caller.CheckClaims(paths.Permissions, "scope", "scp"); err != nil {
		return nil, err
	}
	caller.EmailVerified = caller.Email != "" && (iss.cfg.TrustEmail || claims["email_verified"] == true)
	if permissions, present := lookupClaim(claims, paths.Permissions); present {
		caller.Permissions = append([]string{}, listOf(permissions, text)...)
	}
	if err := checkBounds([]string{caller.Email}, caller.Teams, caller.Roles, caller.Scopes, caller.Permissions); err != nil {
		return nil, err
	}
	if iss.qualify(caller); hasNameUnder(caller, iss.foreign) {
		return nil, errors.New("the token's subject, email or a team starts with a prefix that is not its issuer's")
	}
	return caller, nil
}

// qualify puts the issuer's prefix before the caller's names.
func (iss *issuer) qualify(caller *Caller) {
	caller.Subject = iss.cfg.Prefix + caller.Subject
	if caller.Email != "" {
		caller.Email = iss.cfg.Prefix + caller.Email
	}
	for i, team := range caller.Teams {
		caller.Teams[i] = iss.cfg.Prefix + team
	}
}

// hasNameUnder reports whether the subject, the email or a team starts with one of the lower-case prefixes.
func hasNameUnder(caller *Caller, prefixes []string) bool {
	isUnder := func(name string) bool {
		lower := strings.ToLower(name)
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(lower, prefix) })
	}
	return isUnder(caller.Subject) || isUnder(caller.Email) || slices.ContainsFunc(caller.Teams, isUnder)
}
