package identity

import (
	"context"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/rules"
	"github.com/sentinel/sentinel/server/internal/access"
	"github.com/sentinel/sentinel/server/store"
)

// ReadDirectory is Service.ReadDirectory for a tool, which has no service and needs none of its keys. It compiles the rules.
func ReadDirectory(ctx context.Context, cfg *config.Config, db *store.DB) (*access.Directory, error) {
	compiled, err := rules.New(ctx)
	if err != nil {
		return nil, err
	}
	s := &Service{issuer: cfg.ExternalURL, rules: compiled, dir: directory.New(db)}
	return s.ReadDirectory(ctx)
}

// ReadDirectory returns the users as their tokens would show them to policy.
func (s *Service) ReadDirectory(ctx context.Context) (*access.Directory, error) {
	users, err := s.dir.Everyone(ctx)
	if err != nil {
		return nil, err
	}
	found := &access.Directory{Roles: map[string][]string{}}
	for role, permissions := range s.rules.AgentPermissions {
		found.Roles[string(role)] = permissions
	}
	for i := range users {
		found.Members = append(found.Members, access.Member{Caller: s.memberAsCaller(&users[i], nil), Workspace: string(users[i].Slug), Active: users[i].Active})
	}
	if found.Teams, err = s.dir.Teams(ctx); err != nil {
		return nil, err
	}
	return found, nil
}
