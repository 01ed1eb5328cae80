package identity

import (
	"maps"
	"net/url"
	"slices"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/provider"
	"github.com/sentinel/sentinel/server/refusal"
)

const githubCallback = "/authz/idp/github/callback"

type resolved struct {
	User       map[string]any `json:"user"`
	Workspaces []choice       `json:"workspaces"`
	Workspace  *choice        `json:"workspace"`
	AuthzToken *string        `json:"authz_token"`
	ExpiresIn  *int           `json:"expires_in"`
}

// resolve tells an app that has signed someone in itself who they are here, and with a workspace mints their authz token.
func (s *Service) resolve(c *call) (_ any, err error) {
	service := c.service
	if service == nil {
		if service, err = s.serviceAt(c.ctx, directory.Origin(c.R.Header.Get("Origin"))); err != nil {
			return nil, err
		}
	}
	given, err := body[struct {
		Token     string       `json:"idp_token"`
		Provider  string       `json:"provider"`
		Workspace directory.ID `json:"workspace_id,omitzero"`
		Nonce     string       `json:"nonce,omitzero"`
	}](c)
	if err != nil {
		return nil, err
	}
	if given.Workspace != "" && c.service == nil { // or a script in the page could go on minting while the provider's token lasts
		return nil, refusal.Hinted(refusal.Forbidden, "Minting a token needs %s: ask from the app's backend", serviceKeyHeader)
	}
	idp, err := s.provider(given.Provider)
	if err != nil {
		return nil, err
	}
	person, err := idp.Verify(c.ctx, given.Token, audiencesOf(service), given.Nonce)
	if err != nil {
		return nil, err
	}
	user, err := s.signIn(c, idp, person)
	if err != nil {
		return nil, err
	}
	answer := &resolved{User: map[string]any{"id": user.ID, "email": user.Email, "name": user.Name}}
	if given.Workspace == "" {
		answer.Workspaces, err = s.choices(c, user.ID)
		return answer, err
	}
	return answer, s.mint(c, answer, user.ID, claims{Workspace: given.Workspace, Provider: given.Provider, ProviderSubject: person.Subject, Service: service.Service})
}

func (s *Service) mint(c *call, answer *resolved, user directory.ID, bound claims) error {
	member, err := s.member(c, user, bound.Workspace)
	if err != nil {
		return err
	}
	held, err := s.actionRoles(c, bound.Service, bound.Workspace, user)
	if err != nil {
		return err
	}
	bound.Slug, bound.Role, bound.Actions = member.Slug, member.Role, actionsOf(held)
	token, err := s.tokens.issue(authzToken, &member.User, s.cfg.AuthzTokenTTL, bound)
	answer.Workspace = &choice{ID: bound.Workspace, Slug: member.Slug, Role: member.Role}
	answer.AuthzToken, answer.ExpiresIn = &token, new(int(s.cfg.AuthzTokenTTL.Seconds()))
	return err
}

func actionsOf(held map[directory.Action][]string) []directory.Action {
	return append([]directory.Action{}, slices.Sorted(maps.Keys(held))...)
}

// github is the provider for apps that cannot keep GitHub's client secret themselves, and a check
// that the token which it hands out would go to one of their origins.
func (s *Service) github(c *call, redirect directory.RedirectURI) (*provider.Provider, error) {
	i := slices.IndexFunc(s.providers, (*provider.Provider).IsGitHub)
	if i < 0 {
		return nil, refusal.Hinted(refusal.NotFound, "No provider has the type github")
	}
	_, err := s.serviceAt(c.ctx, directory.OriginOf(string(redirect)))
	if err != nil && refusal.From(err).Reason == refusal.AuthInvalid {
		err = refusal.Hinted(refusal.InvalidRequest, "Give a plain redirect_uri at one of a service app's allowed_origins")
	}
	return s.providers[i], err
}

func (s *Service) startGitHubLogin(c *call) (any, error) {
	started := login{Echo: c.query("nonce")}
	started.Redirect, _ = directory.Parse[directory.RedirectURI](c.query("redirect_uri")) // any other has no origin
	idp, err := s.github(c, started.Redirect)
	if err != nil {
		return nil, err
	}
	return s.start(c, idp.Config.Name, githubCallback, started)
}

func (s *Service) finishGitHubLogin(c *call) (any, error) {
	started, err := s.resume(c)
	if err != nil {
		return nil, err
	}
	idp, err := s.github(c, started.Redirect)
	if err != nil {
		return nil, err
	}
	person, token, err := idp.Redeem(c.ctx, started.Attempt, c.query("code"))
	if err != nil {
		return nil, err
	}
	c.Record.Subject = idp.Config.Name + ":" + person.Subject
	return c.redirect(string(started.Redirect) + "#" + url.Values{"id_token": {token}, "nonce": {started.Echo}}.Encode())
}
