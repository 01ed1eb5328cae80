package identity

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	serviceKeyHeader = "X-Service-Key"
	authzHeader      = "X-Authz-Token"
	adminCookie      = "admin_token"
)

// tier is the credentials that a route needs.
type tier int

const (
	openTier tier = iota
	userTier
	// keyTier is a service key alone.
	keyTier
	// keyAndUserTier is a service key with an access token, or with an authz token for that service.
	keyAndUserTier
	// eitherTier is keyAndUserTier for a request that has a key, and otherwise userTier. It also takes a provider's token with an authz token.
	eitherTier
	// maybeKeyTier checks a key if there is one.
	maybeKeyTier
	adminTier
)

func (s *Service) authenticate(c *call, needs tier) error {
	hasKey := c.R.Header.Get(serviceKeyHeader) != ""
	switch {
	case needs == adminTier:
		return cmp.Or(s.findAdmin(c), c.requireScript())
	case needs == eitherTier && c.R.Header.Get(authzHeader) != "" && !s.isOwnToken(c):
		return s.findBoundUser(c)
	case needs == userTier, needs == eitherTier && !hasKey:
		return s.findUser(c, accessToken)
	case needs == openTier, needs == maybeKeyTier && !hasKey:
		return nil
	case !hasKey:
		return refusal.Hinted(refusal.AuthRequired, "Send the service's key in %s", serviceKeyHeader)
	}
	service, err := s.dir.ServiceWithKey(c.ctx, c.R.Header.Get(serviceKeyHeader))
	if err != nil {
		return err
	}
	c.service, c.Record.AuthScheme, c.Record.Subject = &service, string(auth.SchemeAPIKey), "service:"+string(service.Service)
	if needs == keyTier || needs == maybeKeyTier {
		return nil
	}
	if err := s.findUser(c, accessToken, authzToken); err != nil || c.user.token.Kind != authzToken {
		return err
	}
	return c.requireService(c.user.token.Service)
}

func (s *Service) findUser(c *call, kinds ...kind) (err error) {
	token, scheme := auth.CredentialOf(c.R.Header.Get("Authorization"))
	if scheme != auth.Bearer || token == "" {
		return refusal.New(refusal.AuthRequired)
	}
	if c.user, err = s.principalOf(c.ctx, token, kinds...); err == nil {
		c.note(&c.user.User)
	}
	return err
}

// isOwnToken reports whether the bearer token is one that the service has made, whether or not it still holds.
func (s *Service) isOwnToken(c *call) bool {
	token, _ := auth.CredentialOf(c.R.Header.Get("Authorization"))
	_, err := s.tokens.read(token, accessToken)
	return !errors.Is(err, errForeignToken)
}

func (s *Service) findBoundUser(c *call) (err error) {
	token, scheme := auth.CredentialOf(c.R.Header.Get("Authorization"))
	if scheme != auth.Bearer || token == "" {
		return refusal.New(refusal.AuthRequired)
	}
	if c.user, err = s.boundUser(c.ctx, token, c.R.Header.Get(authzHeader), c.R.Header.Get(serviceKeyHeader)); err == nil {
		c.note(&c.user.User)
	}
	return err
}

func (s *Service) findAdmin(c *call) (err error) {
	cookie, err := c.R.Cookie(adminCookie)
	if err != nil {
		return refusal.Hinted(refusal.AuthRequired, "Sign in at /auth/admin/login/{provider}")
	}
	if c.user, err = s.principalOf(c.ctx, cookie.Value, adminToken); err != nil {
		return err
	}
	if c.note(&c.user.User); !c.user.Admin {
		return notAdmin()
	}
	return nil
}

// adminTokenOf returns the token in the admin cookie if the service has signed it, or nil. It may have been revoked since.
func (s *Service) adminTokenOf(r *http.Request) *claims {
	cookie, err := r.Cookie(adminCookie)
	if err != nil {
		return nil
	}
	token, _ := s.tokens.read(cookie.Value, adminToken)
	return token
}

func (c *call) requireScript() error {
	if c.R.Method != http.MethodGet && c.R.Header.Get("X-Requested-With") == "" {
		return refusal.Hinted(refusal.Forbidden, "Send X-Requested-With with each change; another site's page cannot")
	}
	return nil
}

func notAdmin() error {
	return refusal.Hinted(refusal.Forbidden, "This account is not one of the service's admins")
}

// note names a user in the record.
func (c *call) note(user *directory.User) {
	c.Record.AuthScheme, c.Record.Subject, c.Record.Email = string(auth.SchemeBearer), string(user.ID), string(user.Email)
}

// requireService keeps a service key to its own service. An admin has none.
func (c *call) requireService(service directory.Label) error {
	if c.service != nil && c.service.Service != service {
		return refusal.Hinted(refusal.Forbidden, "The service key is not that of the service %q", service)
	}
	return nil
}

// serviceAt returns an active service app that lists origin.
func (s *Service) serviceAt(ctx context.Context, origin directory.Origin) (*directory.ServiceApp, error) {
	services, err := s.dir.Services(ctx)
	if err != nil {
		return nil, err
	}
	for i := range services {
		if services[i].Active && slices.Contains(services[i].Origins, origin) {
			return &services[i], nil
		}
	}
	return nil, refusal.Hinted(refusal.AuthInvalid, "Send %s, or call from one of a service app's allowed_origins", serviceKeyHeader)
}
