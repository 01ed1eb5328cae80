package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"

	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/gateway"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/replay"
)

// snapshot is one configuration, made ready to serve. The zero value stands for none.
type snapshot struct {
	gateway.Snapshot
	certificate *tls.Certificate
	handler     http.Handler
}

// build prepares cfg and changes nothing that serves. Counters, keys and cards carry over from previous.
func (s *Server) build(ctx context.Context, cfg *config.Config, previous *snapshot) (*snapshot, error) {
	next := &snapshot{Snapshot: gateway.Snapshot{
		Config: cfg, Replay: replay.New(cfg.Security.Replay, s.nonces), Tasks: s.owners, Slots: &s.slots, Recorder: s.recorder,
		Webhooks: push.NewChecker(cfg.Security.Push), Relay: s.relay,
	}}
	var err error
	if next.certificate, err = cfg.Listen.TLS.Certificate(); err != nil {
		return nil, fmt.Errorf("listen.tls: %w", err)
	}
	if next.Policy, err = policy.New(ctx, policy.SourceOf(cfg)); err != nil {
		return nil, err
	}
	if next.Auth, err = auth.New(cfg.Security.Auth, previous.Auth, s.log); err != nil {
		return nil, err
	}
	if next.Agents, err = agents.NewSet(ctx, cfg, s.db, previous.Agents, s.log); err != nil {
		return nil, err
	}
	// The limits come last, because they alone would have to be closed after a failure.
	if next.Limits, err = limits.New(cfg.Listen, cfg.Security.RateLimit, previous.Limits); err != nil {
		return nil, err
	}
	next.handler = gateway.New(next.Snapshot)
	return next, nil
}

// activate makes next the snapshot that new requests load.
func (s *Server) activate(ctx context.Context, next *snapshot) {
	for _, warning := range next.Config.Warnings {
		s.log.Warn("config_warning", "warning", warning.String())
	}
	s.owners.SetLifetimes(next.Config.Security.Tasks)
	s.relay.Use(next.Webhooks)
	next.Agents.Start()
	go next.Auth.Warm(ctx)
	if previous := s.current.Swap(next); previous != nil {
		previous.retire(next)
	}
}

// retire stops what successor did not take over. Requests that hold the snapshot go on.
func (s *snapshot) retire(successor *snapshot) {
	s.Agents.Stop()
	s.Limits.Close(successor.Limits)
}
