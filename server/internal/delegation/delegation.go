// Package delegation signs the tokens that tell an agent who is calling, and with which it calls onward.
//
// The token is the chain: all that a later hop is judged by is signed, and sealed so that no agent reads it. Its
// keys sign nothing else, and are the same on all replicas. A new key is published before it signs, and an old one
// until its last token has expired. A chain's calls are counted in the database, so no agent, replica or restart resets them.
package delegation

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/sweep"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/store"
)

const (
	// refreshInterval is how soon a replica learns of a rotation.
	refreshInterval = time.Second
	sweepInterval   = time.Minute
)

// Service keeps what outlives a reload: the stored keys and the chains.
type Service struct {
	db     *store.DB
	log    *slog.Logger
	stored atomic.Pointer[[]*key] // nil until a configuration has needed them
}

// New returns a service that does nothing until a configuration has a caller token.
func New(db *store.DB, log *slog.Logger) *Service { return &Service{db: db, log: log} }

// Tokens signs and verifies under one configuration. A nil one recognises no token, and has no keys.
type Tokens struct {
	*Service
	issuer string
	// signing is nil if a stored key signs. Configured has it, and the previous keys.
	signing    *key
	configured []*key
}

// Tokens returns nil if no agent gets a caller token. It makes and stores a key, if one is needed.
func (s *Service) Tokens(ctx context.Context, cfg *config.Config) (*Tokens, error) {
	if !slices.ContainsFunc(cfg.Agents, func(agent config.Agent) bool { return agent.CallerToken != nil }) {
		return nil, nil
	}
	settings, t := cfg.Security.Delegation, &Tokens{Service: s, issuer: cfg.ExternalURL}
	for _, path := range append([]string{settings.SigningKey}, settings.PreviousKeys...) {
		if path == "" {
			continue
		}
		pem, err := os.ReadFile(path)
		var read *key
		if err == nil {
			read, err = parseKey(pem)
		}
		if err != nil {
			return nil, fmt.Errorf("security.delegation: %s: %w", path, err)
		}
		t.configured = append(t.configured, read)
	}
	var err error
	if s.stored.Load() == nil { // from then on Run keeps them fresh, and a reload must not wait for the database
		err = s.refresh(ctx)
	}
	switch {
	case err != nil:
	case settings.SigningKey != "":
		t.signing, err = t.configured[0], s.retireStored(ctx)
	default:
		err = s.ensureStored(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("read the keys of caller tokens: %w", err)
	}
	return t, nil
}

// Run follows rotations, and removes the chains that have ended, until ctx is done.
func (s *Service) Run(ctx context.Context) {
	refresh, clean := time.NewTicker(refreshInterval), time.NewTicker(sweepInterval)
	defer refresh.Stop()
	defer clean.Stop()
	chains := sweep.Sweep{Table: "chains", Time: "expires", Expired: "expires < $1"}
	for failing := false; ; {
		var err error
		select {
		case <-ctx.Done():
			return
		case <-refresh.C:
			if s.stored.Load() != nil {
				err = s.refresh(fair.As(ctx, fair.Sweeps, "caller_keys"))
			}
		case now := <-clean.C:
			err = chains.Run(ctx, s.db, now.Add(-sweepInterval).UnixMilli()) // another replica's clock may be behind
		}
		if err != nil && !failing && ctx.Err() == nil {
			s.log.Warn("delegation_state_not_read", "error", err)
		}
		failing = err != nil
	}
}

// accepted lists the keys whose tokens hold.
func (t *Tokens) accepted(now time.Time) []*key {
	if t == nil {
		return nil
	}
	keys := slices.Clone(t.configured)
	for _, stored := range *t.stored.Load() {
		if !stored.hasEnded(now) {
			keys = append(keys, stored)
		}
	}
	return keys
}

// Keys lists those whose public halves agents need.
func (t *Tokens) Keys() (keys []*jose.PrivateKey) {
	for _, k := range t.accepted(time.Now()) {
		if !slices.ContainsFunc(keys, func(listed *jose.PrivateKey) bool { return listed.ID() == k.ID() }) {
			keys = append(keys, k.PrivateKey)
		}
	}
	return keys
}
