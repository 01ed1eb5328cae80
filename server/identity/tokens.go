package identity

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/rules"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	tokenCacheBytes = 16 << 20
	maxTokenBytes   = 32 << 10
)

// kind is what a token is for. Each has its own type and its own audience.
type kind string

const (
	accessToken  kind = "access"
	refreshToken kind = "refresh"
	adminToken   kind = "admin_access"
	authzToken   kind = "authz"
)

func (k kind) audience() string {
	if k == adminToken {
		return "sentinel:admin"
	}
	return "sentinel:" + string(k)
}

// claims are those of every kind of token.
type claims struct {
	Issuer     string       `json:"iss"`
	Subject    directory.ID `json:"sub"`
	ID         directory.ID `json:"jti"`
	Audience   string       `json:"aud"`
	IssuedAt   int64        `json:"iat"`
	Expires    int64        `json:"exp"`
	Kind       kind         `json:"type"`
	Generation int64        `json:"gen"`

	Email     directory.Email `json:"email,omitzero"`
	Name      directory.Name  `json:"name,omitzero"`
	Workspace directory.ID    `json:"wid,omitzero"`
	Slug      directory.Slug  `json:"wslug,omitzero"`
	Role      directory.Role  `json:"wrole,omitzero"`
	Groups    []directory.ID  `json:"groups,omitzero"`
	Family    directory.ID    `json:"fid,omitzero"`
	Admin     bool            `json:"admin,omitzero"`

	Provider        string             `json:"idp,omitzero"`
	ProviderSubject string             `json:"idp_sub,omitzero"`
	Service         directory.Label    `json:"svc,omitzero"`
	Actions         []directory.Action `json:"actions,omitzero"`

	raw  map[string]any
	size int
}

// tokens signs and verifies the service's own JWTs.
type tokens struct {
	issuer   string
	keys     []*jose.PrivateKey // the first signs
	trusted  jose.KeySet
	verified *cache.Cache[*claims]
}

func newTokens(issuer string, keys []*jose.PrivateKey) (*tokens, error) {
	trusted, err := jose.ParseKeySet(jose.PublicJWKS(keys...))
	return &tokens{issuer, keys, trusted, cache.New(tokenCacheBytes, 0, func(_ string, c *claims) int { return 1024 + 4*c.size })}, err
}

func memberClaims(member *directory.UserStatus, workspace directory.ID) claims {
	return claims{Email: member.Email, Name: member.Name, Workspace: workspace, Slug: member.Slug, Role: member.Role, Groups: groupIDs(member)}
}

func (t *tokens) complete(k kind, user *directory.User, more claims) claims {
	more.Issuer, more.Subject, more.Generation, more.Kind, more.Audience = t.issuer, user.ID, user.Generation, k, k.audience()
	return more
}

// claimsOf returns what a member's access token would say, as rules read it.
func (t *tokens) claimsOf(member *directory.UserStatus, workspace directory.ID) (raw map[string]any) {
	encoded, _ := json.Marshal(t.complete(accessToken, &member.User, memberClaims(member, workspace))) // the service's own types cannot fail
	_ = json.Unmarshal(encoded, &raw)
	return raw
}

// issue signs more as a token for user.
func (t *tokens) issue(k kind, user *directory.User, life time.Duration, more claims) (string, error) {
	now, more := time.Now(), t.complete(k, user, more)
	if more.IssuedAt, more.Expires = now.Unix(), now.Add(life).Unix(); more.ID == "" {
		more.ID = directory.NewID()
	}
	encoded, err := json.Marshal(more)
	if err != nil {
		return "", err
	}
	return t.keys[0].SignJWT(encoded)
}

var errForeignToken = errors.New("the token is not one of this service's")

// read checks a token's signature, once, and that it is of one of kinds and has not expired.
func (t *tokens) read(compact string, kinds ...kind) (*claims, error) {
	digest := sha256.Sum256([]byte(compact))
	c, known := t.verified.Get(string(digest[:]))
	if !known {
		var err error
		if c, err = t.verify(compact); err != nil {
			return nil, refusal.Caused(refusal.AuthInvalid, err)
		}
		t.verified.Set(string(digest[:]), c)
	}
	if !slices.Contains(kinds, c.Kind) || c.Audience != c.Kind.audience() {
		return nil, refusal.Hinted(refusal.AuthInvalid, "Use a token of the type %s here", kinds[0])
	}
	if time.Now().Unix() >= c.Expires {
		return nil, refusal.Hinted(refusal.AuthInvalid, "The token has expired")
	}
	return c, nil
}

func (t *tokens) verify(compact string) (*claims, error) {
	signed, err := jose.Parse(compact)
	if err != nil || len(compact) > maxTokenBytes {
		return nil, errForeignToken
	}
	c := &claims{size: len(compact)}
	if c.raw, _ = signed.Claims(); c.raw["iss"] != t.issuer {
		return nil, errForeignToken
	}
	if _, err := t.trusted.Verify(signed); err != nil {
		return nil, err
	}
	return c, json.Unmarshal(signed.Payload(), c)
}

// principal is the user behind a token that holds.
type principal struct {
	directory.UserStatus
	token *claims
}

// principalOf checks a token against the directory as it is now.
func (s *Service) principalOf(ctx context.Context, compact string, kinds ...kind) (*principal, error) {
	token, err := s.tokens.read(compact, kinds...)
	if err != nil {
		return nil, err
	}
	return s.principalNow(ctx, token)
}

func (s *Service) principalNow(ctx context.Context, token *claims) (*principal, error) {
	status, err := s.dir.UserStatus(ctx, token.Subject, token.Workspace, token.ID)
	switch {
	case err != nil:
		return nil, err
	case !status.Active:
		return nil, refusal.Hinted(refusal.AuthInvalid, "The account is deactivated")
	case status.Revoked || status.Generation != token.Generation:
		return nil, refusal.Hinted(refusal.AuthInvalid, "The token has been revoked. Sign in again")
	}
	return &principal{status, token}, nil
}

func groupIDs(status *directory.UserStatus) []directory.ID {
	return append([]directory.ID{}, slices.Sorted(maps.Keys(status.Groups))...)
}

func (p *principal) facts() rules.User {
	return rules.User{
		ID: p.ID, Workspace: p.token.Workspace, Role: p.Role, TokenRole: p.token.Role, Groups: groupIDs(&p.UserStatus), TokenGroups: p.token.Groups,
		Admin: p.Admin, AdminSession: p.Admin && p.token.Kind == adminToken,
	}
}
