// Package identity signs people in, issues and revokes their tokens, and answers who may reach a resource.
//
// No kind of token stands in for another. Every use of one reads the directory, so a
// logout, a revocation or a deactivation holds from the next request. Who may do what
// is decided in Rego. No key, code or token reaches a record or the log.
package identity

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/provider"
	"github.com/sentinel/sentinel/server/identity/rules"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/idempotency"
	"github.com/sentinel/sentinel/server/internal/symmetric"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

// Service is the identity service under one configuration.
type Service struct {
	root   *config.Config
	cfg    *config.Identity
	issuer string

	dir       *directory.Directory
	forms     idempotency.Store
	rules     *rules.Rules
	providers []*provider.Provider
	tokens    *tokens
	cipher    symmetric.Cipher // for what a browser carries: cookies, and the state of pages
	subjects  *subjectCache

	router *chi.Mux
	routes map[string]*route // by method and pattern
}

// New returns the service of root.Identity. It keeps what previous, which may be nil, knows of unchanged providers.
func New(ctx context.Context, root *config.Config, db *store.DB, previous *Service, log *slog.Logger) (*Service, error) {
	s := &Service{root: root, cfg: root.Identity, issuer: root.ExternalURL, dir: directory.New(db), forms: idempotency.InDatabase(db), subjects: newSubjectCache()}
	keys, secret, err := loadSecrets(root)
	if err != nil {
		return nil, fmt.Errorf("identity: %w", err)
	}
	if s.tokens, err = newTokens(s.issuer, keys); err != nil {
		return nil, err
	}
	if s.cipher, err = symmetric.DeriveCipher(secret, "sentinel session"); err != nil {
		return nil, err
	}
	if previous != nil {
		s.rules = previous.rules // they are built in, and so never change
	} else if s.rules, err = rules.New(ctx); err != nil {
		return nil, err
	}
	for _, cfg := range s.cfg.Providers {
		known, _ := previous.provider(cfg.Name)
		if known == nil || known.Config != cfg || cfg.CAFile != "" {
			if known, err = provider.New(cfg, log); err != nil {
				return nil, fmt.Errorf("identity provider %s: %w", cfg.Name, err)
			}
		}
		s.providers = append(s.providers, known)
	}
	s.mount(slices.Concat(s.loginRoutes(), s.sessionRoutes(), s.workspaceRoutes(), s.memberSetRoutes(),
		s.permissionRoutes(), s.actionRoutes(), s.adminRoutes(), s.appRoutes()))
	return s, nil
}

// Extension plugs the service into the gateway.
func (s *Service) Extension() frontend.Extension {
	return frontend.Extension{Protocol: "identity", Owns: owns, Serve: s.serve, Keys: s.tokens.keys}
}

func owns(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	switch first {
	case "auth", "authz", "users", "workspaces", "permissions", "roles", "admin":
		return true
	default:
		return false
	}
}

func (s *Service) provider(name string) (*provider.Provider, error) {
	if s != nil {
		for _, known := range s.providers {
			if known.Config.Name == name {
				return known, nil
			}
		}
	}
	return nil, refusal.Hinted(refusal.InvalidRequest, "Use a provider from /auth/providers")
}
