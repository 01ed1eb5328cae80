package identity

import (
	"cmp"
	"context"
	"encoding/json"
	"math"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/refusal"
)

const maxBulkUsers = 1000

func (s *Service) adminRoutes() []route {
	const user = "/admin/users/{uid}"
	return []route{
		{"GET /admin/stats", adminTier, "stats", reads, func(c *call) (any, error) { return s.dir.Stats(c.ctx) }},
		{"GET /admin/activity", adminTier, "activity", reads, s.listActivity},
		{"GET /admin/system/health", adminTier, "health", reads, s.showHealth},
		{"GET /admin/system/settings", adminTier, "settings", reads, s.showSettings},
		{"GET /admin/workspaces", adminTier, "workspaces.list", reads, searching(s.dir.Workspaces)},
		{"GET /admin/workspaces/all", adminTier, "workspaces.list", reads, s.listAllWorkspaces},
		{"GET /admin/users", adminTier, "users.list", reads, searching(s.dir.Users)},
		{"POST /admin/users/bulk-status", adminTier, "users.update", changes, s.changeUsers},
		{"GET " + user, adminTier, "users.get", reads, s.showUser},
		{"PATCH " + user, adminTier, "users.update", changes, s.changeUser},
		{"POST " + user + "/revoke-tokens", adminTier, "users.revoke", changes, func(c *call) (any, error) { return done(s.dir.RevokeTokens(c.ctx, c.id("uid"))) }},
		{"POST " + user + "/workspaces", adminTier, "members.add", creates, s.addToWorkspace},
		{"POST /admin/import/csv/preview", adminTier, "import.preview", reads, s.previewImport},
		{"POST /admin/import/csv/execute", adminTier, "import", changes, s.runImport},
		{"GET /admin/export/users", adminTier, "users.export", reads, s.exportUsers},
		{"GET /admin/export/workspaces", adminTier, "workspaces.export", reads, s.exportWorkspaces},
	}
}

func everything() directory.Paging { return directory.Paging{Page: 1, Size: math.MaxInt32} }

func searching[T any](find func(context.Context, string, directory.Paging) (directory.Page[T], error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		paging, err := c.paging()
		if err != nil {
			return nil, err
		}
		return find(c.ctx, c.query("search"), paging)
	}
}

func (s *Service) listActivity(c *call) (any, error) {
	paging, err := c.paging()
	if err != nil {
		return nil, err
	}
	return s.dir.Activities(c.ctx, paging)
}

// showHealth is reached only if the admin has just been found in the database.
func (s *Service) showHealth(c *call) (any, error) {
	status, checks := "healthy", map[string]any{}
	for _, idp := range s.providers {
		check := map[string]string{"status": "ok"}
		if err := idp.Probe(c.ctx); err != nil {
			status, check = "degraded", map[string]string{"status": "error", "error": err.Error()}
		}
		checks["provider:"+idp.Config.Name] = check
	}
	return map[string]any{"status": status, "checks": checks}, nil
}

func (s *Service) showSettings(*call) (any, error) {
	providers := []map[string]string{}
	for _, idp := range s.cfg.Providers {
		providers = append(providers, map[string]string{"name": idp.Name, "type": idp.Type, "issuer": idp.Issuer})
	}
	return map[string]any{
		"oauth_providers": providers, "rate_limits": s.cfg.RateLimit, "service": map[string]string{"base_url": s.issuer},
		"jwt": map[string]any{
			"algorithm": "RS256", "kid": s.tokens.keys[0].ID(),
			"access_token_expire_minutes": s.cfg.AccessTokenTTL.Minutes(), "refresh_token_expire_days": s.cfg.RefreshTokenTTL.Hours() / 24,
		},
		"security": map[string]any{
			"dev": s.cfg.Dev, "admin_emails": s.cfg.AdminEmails, "allowed_hosts": s.root.Listen.AllowedHosts, "cors_origins": s.root.Listen.CORSOrigins,
		},
	}, nil
}

func (s *Service) listAllWorkspaces(c *call) (any, error) {
	all, err := s.dir.Workspaces(c.ctx, "", everything())
	return all.Items, err
}

func (s *Service) showUser(c *call) (any, error) {
	user, err := s.dir.User(c.ctx, c.id("uid"))
	accounts, accountsErr := s.dir.Accounts(c.ctx, user.ID)
	memberships, membershipsErr := s.dir.Memberships(c.ctx, user.ID)
	shown := make([]map[string]any, len(memberships))
	for i, m := range memberships {
		shown[i] = map[string]any{"workspace_id": m.ID, "workspace_name": m.Name, "workspace_slug": m.Slug, "role": m.Role, "joined_at": m.Joined}
	}
	return struct {
		directory.User
		Accounts    []directory.Account `json:"social_accounts"`
		Memberships []map[string]any    `json:"memberships"`
	}{user, accounts, shown}, cmp.Or(err, accountsErr, membershipsErr)
}

func (s *Service) changeUser(c *call) (any, error) {
	change, err := body[directory.UserChange](c)
	if err == nil {
		err = s.writeUsers(c, change, c.id("uid"))
	}
	if err != nil {
		return nil, err
	}
	return s.showUser(c)
}

func (s *Service) changeUsers(c *call) (any, error) {
	given, err := body[struct {
		Users  []directory.ID `json:"user_ids"`
		Active *bool          `json:"is_active"`
	}](c)
	if err == nil && given.Active == nil {
		err = unprocessable("body/is_active", "it is required")
	}
	if err = cmp.Or(err, atMost("body/user_ids", len(given.Users), maxBulkUsers)); err != nil {
		return nil, err
	}
	return done(s.writeUsers(c, directory.UserChange{Active: given.Active}, given.Users...))
}

func (s *Service) writeUsers(c *call, change directory.UserChange, users ...directory.ID) error {
	for _, id := range users {
		if id == c.user.ID && change.Active != nil && !*change.Active {
			return refusal.Hinted(refusal.InvalidRequest, "Have another admin deactivate you, so that one is left who can sign in")
		}
	}
	said, _ := json.Marshal(map[string]any{"is_active": change.Active, "is_admin": change.Admin, "users": users}) // ids and switches cannot fail
	c.Record.Reason = string(said)
	return s.dir.ChangeUsers(c.ctx, change, users...)
}

func (s *Service) addToWorkspace(c *call) (any, error) {
	given, err := body[struct {
		Workspace directory.ID   `json:"workspace_id"`
		Role      directory.Role `json:"role,omitzero"`
	}](c)
	if err == nil {
		_, err = s.dir.User(c.ctx, c.id("uid"))
	}
	if err != nil {
		return nil, err
	}
	return s.addMember(c, given.Workspace, c.id("uid"), given.Role)
}
