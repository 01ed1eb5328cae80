package identity

import (
	"net/http"
	"time"

	"golang.org/x/oauth2"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/refusal"
)

func (s *Service) sessionRoutes() []route {
	limits := s.cfg.RateLimit
	return []route{
		{"GET /auth/workspaces", openTier, "login.workspaces", reads, limited("token", limits.Token, s.peekWorkspaces)},
		{"POST /auth/workspaces", openTier, "login.workspaces", reads, limited("token", limits.Token, s.peekWorkspaces)},
		{"POST /auth/token", openTier, "token", changes, limited("token", limits.Token, s.exchangeCode)},
		{"POST /auth/refresh", openTier, "refresh", changes, limited("refresh", limits.Refresh, s.refresh)},
		{"POST /auth/logout", userTier, "logout", changes, s.logout},
		{"POST /auth/admin/logout", adminTier, "admin_logout", changes, s.adminLogout},
		{"GET /auth/admin/me", adminTier, "users.me", reads, showMe},
		{"GET /users/me", eitherTier, "users.me", reads, showMe},
		{"PATCH /users/me", userTier, "users.update", changes, s.changeMe},
	}
}

// choice is a workspace that someone may ask a token for.
type choice struct {
	ID   directory.ID   `json:"id"`
	Name directory.Name `json:"name,omitzero"`
	Slug directory.Slug `json:"slug"`
	Role directory.Role `json:"role"`
}

func (s *Service) choices(c *call, user directory.ID) ([]choice, error) {
	memberships, err := s.dir.Memberships(c.ctx, user)
	choices := make([]choice, len(memberships))
	for i, m := range memberships {
		choices[i] = choice{m.ID, m.Name, m.Slug, m.Role}
	}
	return choices, err
}

type codeProof struct {
	Code     string `json:"code"`
	Verifier string `json:"code_verifier"`
}

func (p codeProof) check(login directory.Login) error {
	const shortest, longest = 43, 128
	if len(p.Verifier) < shortest || len(p.Verifier) > longest || oauth2.S256ChallengeFromVerifier(p.Verifier) != login.Challenge {
		return refusal.Hinted(refusal.InvalidRequest, "The code_verifier is not the one of 43 to 128 characters that the code_challenge was made from")
	}
	return nil
}

// peekWorkspaces has two forms. The GET of older clients shows the list to whoever holds the code.
func (s *Service) peekWorkspaces(c *call) (_ any, err error) {
	proof := codeProof{Code: c.query("code")}
	if c.R.Method == http.MethodPost {
		if proof, err = body[codeProof](c); err != nil {
			return nil, err
		}
	}
	login, err := s.dir.PeekCode(c.ctx, proof.Code)
	if err == nil && c.R.Method == http.MethodPost {
		err = proof.check(login)
	}
	if err != nil {
		return nil, err
	}
	c.Record.Subject = string(login.UserID)
	return s.choices(c, login.UserID)
}

func (s *Service) exchangeCode(c *call) (any, error) {
	given, err := body[struct {
		codeProof
		Workspace directory.ID `json:"workspace_id"`
	}](c)
	if err != nil {
		return nil, err
	}
	login, err := s.dir.SpendCode(c.ctx, given.Code) // first, so that a verifier cannot be guessed at
	if err != nil {
		return nil, err
	}
	c.Record.Subject = string(login.UserID)
	if err := given.check(login); err != nil {
		return nil, err
	}
	if _, err := s.dir.Workspace(c.ctx, given.Workspace); err != nil {
		return nil, err
	}
	member, err := s.member(c, login.UserID, given.Workspace)
	if err != nil {
		return nil, err
	}
	family := directory.Family{ID: directory.NewID(), UserID: member.ID, WorkspaceID: given.Workspace, ClientID: login.ClientID, Newest: directory.NewID()}
	if err := s.dir.StartFamily(c.ctx, family, time.Now().Add(s.cfg.RefreshTokenTTL)); err != nil {
		return nil, err
	}
	return s.issuePair(member, family)
}

// member returns an active member of a workspace.
func (s *Service) member(c *call, user, workspace directory.ID) (*directory.UserStatus, error) {
	status, err := s.dir.UserStatus(c.ctx, user, workspace, "")
	if err != nil {
		return nil, err
	}
	c.note(&status.User)
	if c.Record.ResourceID = string(workspace); !status.Active || status.Role == "" {
		return nil, refusal.Hinted(refusal.Forbidden, "The user is not an active member of this workspace")
	}
	return &status, nil
}

func (s *Service) issuePair(member *directory.UserStatus, family directory.Family) (any, error) {
	access, err := s.tokens.issue(accessToken, &member.User, s.cfg.AccessTokenTTL, memberClaims(member, family.WorkspaceID))
	if err != nil {
		return nil, err
	}
	refresh, err := s.tokens.issue(refreshToken, &member.User, s.cfg.RefreshTokenTTL, claims{ID: family.Newest, Family: family.ID})
	return map[string]any{"access_token": access, "refresh_token": refresh, "token_type": "bearer", "expires_in": int(s.cfg.AccessTokenTTL.Seconds())}, err
}

func (s *Service) refresh(c *call) (any, error) {
	given, err := body[struct {
		Token string `json:"refresh_token"`
	}](c)
	if err != nil {
		return nil, err
	}
	token, err := s.tokens.read(given.Token, refreshToken)
	if err != nil {
		return nil, err
	}
	c.Record.Subject = string(token.Subject)
	family, err := s.dir.Rotate(c.ctx, token.Family, token.ID, time.Now().Add(s.cfg.RefreshTokenTTL))
	if err != nil {
		if refusal.From(err).Reason == refusal.AuthInvalid { // a database that fails is no sign of theft
			c.Record.Reason = "the refresh token was reused or revoked"
		}
		return nil, err
	}
	// The family was there a moment ago, but its user may have been revoked since.
	status, err := s.dir.UserStatus(c.ctx, family.UserID, family.WorkspaceID, "")
	if err != nil {
		return nil, err
	}
	if !status.Active || status.Role == "" || status.Generation != token.Generation {
		return nil, refusal.Hinted(refusal.AuthInvalid, "The session has ended. Sign in again")
	}
	c.note(&status.User)
	return s.issuePair(&status, family)
}

func (s *Service) logout(c *call) (any, error) {
	if err := s.dir.Logout(c.ctx, c.user.token.ID, time.Unix(c.user.token.Expires, 0), c.user.ID); err != nil {
		return nil, err
	}
	c.W.Header().Set("Clear-Site-Data", `"cookies", "storage"`)
	return map[string]bool{"ok": true}, nil
}

func (s *Service) adminLogout(c *call) (any, error) {
	return map[string]bool{"ok": true}, s.SignOut(c.Request)
}

func showMe(c *call) (any, error) { return c.user.User, nil }

func (s *Service) changeMe(c *call) (any, error) {
	given, err := body[directory.UserChange](c)
	if err == nil {
		err = s.dir.ChangeUsers(c.ctx, directory.UserChange{Name: given.Name, AvatarURL: given.AvatarURL}, c.user.ID)
	}
	if err != nil {
		return nil, err
	}
	return s.dir.User(c.ctx, c.user.ID)
}
