package identity

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/refusal"
)

// Authenticate is the auth.Verifier for the service's tokens at the agent routes.
func (s *Service) Authenticate(r *http.Request, bearer string) (*auth.Caller, error) {
	if authz := r.Header.Values(authzHeader); len(authz) > 0 {
		return s.boundCaller(r, bearer, authz[0])
	}
	user, err := s.principalOf(r.Context(), bearer, accessToken)
	if errors.Is(err, errForeignToken) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return s.callerOf(&user.UserStatus, user.token.raw)
}

// AuthenticateAgain returns the caller of a token that Authenticate has accepted, unless it has since been revoked.
func (s *Service) AuthenticateAgain(ctx context.Context, said map[string]any) (*auth.Caller, error) {
	token := &claims{raw: said}
	encoded, err := json.Marshal(said)
	if err != nil || said["iss"] != s.tokens.issuer || json.Unmarshal(encoded, token) != nil {
		return nil, errForeignToken
	}
	user, err := s.principalNow(ctx, token)
	if err == nil && token.Kind == authzToken {
		_, err = s.dir.ServiceNamed(ctx, token.Service)
	}
	if err != nil {
		return nil, err
	}
	return s.callerOf(&user.UserStatus, said)
}

// callerOf goes by the directory and not by the token, so that a change of role or group holds at once.
func (s *Service) callerOf(user *directory.UserStatus, claims map[string]any) (*auth.Caller, error) {
	if user.Role == "" {
		return nil, refusal.Hinted(refusal.AuthInvalid, "The user has left the token's workspace. Sign in again")
	}
	return s.memberAsCaller(user, claims), nil
}

func (s *Service) memberAsCaller(user *directory.UserStatus, claims map[string]any) *auth.Caller {
	key := auth.UserKey(string(user.ID))
	caller := &auth.Caller{
		Scheme: auth.SchemeBearer, Subject: string(user.ID), Verified: true, Key: key, Owner: key,
		Issuer: s.issuer, Email: string(user.Email), EmailVerified: true, Claims: claims,
		Permissions: append([]string{}, s.rules.AgentPermissions[user.Role]...),
	}
	if user.Role != "" {
		caller.Teams, caller.Roles = []string{string(user.Slug)}, []string{string(user.Role)}
	}
	for _, group := range user.Groups {
		caller.Teams = append(caller.Teams, string(user.Slug)+"/"+string(group))
	}
	slices.Sort(caller.Teams)
	return caller
}

// boundCaller is a boundUser at the agent routes. Without the key, the token is good only for its service's agent.
func (s *Service) boundCaller(r *http.Request, idpToken, authz string) (*auth.Caller, error) {
	key := r.Header.Get(serviceKeyHeader)
	user, err := s.boundUser(r.Context(), idpToken, authz, key)
	if err != nil {
		return nil, err
	}
	caller, err := s.callerOf(&user.UserStatus, user.token.raw)
	if service := string(user.token.Service); err == nil && key == "" && service != s.cfg.ServiceName {
		caller.OnlyFor = service
	}
	return caller, err
}

// boundUser accepts a provider's token with an authz token that was made for its subject, and for
// a service that is active. Key may be "", and is otherwise that service's.
func (s *Service) boundUser(ctx context.Context, idpToken, authz, key string) (*principal, error) {
	user, err := s.principalOf(ctx, authz, authzToken)
	if err != nil {
		return nil, err
	}
	service, err := s.dir.ServiceNamed(ctx, user.token.Service)
	if key != "" && err == nil {
		service, err = s.dir.ServiceWithKey(ctx, key)
	}
	if err == nil && service.Service != user.token.Service {
		err = refusal.Hinted(refusal.AuthInvalid, "The authz token was made for another service than the key's")
	}
	if err == nil {
		err = s.checkSubject(ctx, idpToken, user.token, &service)
	}
	if err != nil {
		return nil, err
	}
	return user, nil
}

// subjectCache holds whom GitHub has named for a token, since asking it on every call would use up its limits.
type subjectCache = cache.Cache[cachedSubject]

type cachedSubject struct {
	subject string
	until   time.Time
}

func newSubjectCache() *subjectCache {
	return cache.New[cachedSubject](10_000, 0, nil)
}

func (s *Service) checkSubject(ctx context.Context, idpToken string, authz *claims, service *directory.ServiceApp) error {
	digest := sha256.Sum256([]byte(authz.Provider + " " + idpToken))
	known, _ := s.subjects.Get(string(digest[:]))
	if time.Now().After(known.until) {
		idp, err := s.provider(authz.Provider)
		if err != nil {
			return refusal.Caused(refusal.AuthInvalid, err)
		}
		person, err := idp.Verify(ctx, idpToken, audiencesOf(service), "")
		if err != nil {
			return refusal.Caused(refusal.AuthInvalid, refusal.From(err).Cause)
		}
		if known = (cachedSubject{person.Subject, time.Now().Add(time.Minute)}); idp.IsGitHub() {
			s.subjects.Set(string(digest[:]), known)
		}
	}
	if known.subject != authz.ProviderSubject {
		return refusal.Hinted(refusal.AuthInvalid, "The authz token was made for another person than the provider's token")
	}
	return nil
}

func audiencesOf(service *directory.ServiceApp) (audiences []string) {
	for _, audience := range service.Audiences {
		audiences = append(audiences, string(audience))
	}
	return audiences
}
