package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"slices"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/agentauth"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/internal/content/checker"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/registry"
	"github.com/sentinel/sentinel/server/replay"
)

// snapshot is one configuration, made ready to serve. The zero value stands for none.
type snapshot struct {
	frontend.Snapshot
	tls         *tls.Config
	handler     http.Handler
	rules       policySet
	stopPolling func()
	// reloadFailure is set while the files say something else than this snapshot.
	reloadFailure *manage.ReloadFailure

	egress          *registry.Egress
	registryVersion int64
	identity        *identity.Service  // nil without the block
	agentAuth       *agentauth.Service // nil when it is off
}

// build prepares cfg and changes nothing that serves. Counters, keys, cards and bundles carry over from previous.
func (s *Server) build(ctx context.Context, cfg *config.Config, local policy.Source, previous *snapshot) (*snapshot, error) {
	next := &snapshot{Snapshot: frontend.Snapshot{
		Snapshot: pipeline.Snapshot{
			Config: cfg, Replay: replay.New(cfg.Security.Replay, s.nonces), Webhooks: push.NewChecker(cfg.Security.Push),
			Affinity: s.affinity, Blocks: s.controls.blocks, Keys: s.controls.keys, Quotas: s.controls.quotas,
			Tasks: s.owners, Relay: s.relay, Slots: &s.slots, Inflight: &s.inflight, Latest: &s.latest, Approvals: s.approvals,
		},
		Proofs: previous.Proofs, Recorder: s.recorder, Manager: s.manager,
	}}
	if next.Proofs == nil {
		next.Proofs = replay.NewOnce(s.redis, "dpop")
	}
	var err error
	if next.tls, err = cfg.Listen.TLS.Server(); err != nil {
		return nil, fmt.Errorf("listen.tls: %w", err)
	}
	if next.rules, err = newPolicySet(ctx, cfg, local, previous.rules, s.log); err != nil {
		return nil, err
	}
	if previous.Config != nil { // so cfg is a reload's own copy
		cfg.Security.Policies = next.rules.local.Rules
	}
	if next.Checkers, err = checker.New(cfg.Security.Checkers); err != nil {
		return nil, err
	}
	if next.Auth, err = auth.New(cfg.Security.Auth, previous.Auth, s.log); err != nil {
		return nil, err
	}
	next.Auth.AcceptKeys(s.controls.keys)
	if err := s.addDelegation(ctx, next); err != nil {
		return nil, err
	}
	if cfg.Identity != nil {
		if next.identity, err = identity.New(ctx, cfg, s.db, previous.identity, s.log); err != nil {
			return nil, err
		}
		next.Auth.Accept(next.identity.Authenticate)
		next.Auth.AcceptAgain(next.identity.AuthenticateAgain)
		next.Extensions = append(next.Extensions, next.identity.Extension())
	}
	if err := s.addAgentAuth(next, previous); err != nil {
		return nil, err
	}
	if next.identity != nil {
		next.Extensions = slices.Insert(next.Extensions, 0, s.console.Extension(cfg, next.identity, next.agentAuth))
		next.Extensions = append(next.Extensions, s.console.ApproversExtension(cfg, next.identity))
	}
	if next.CardSigner, err = cards.NewSigner(cfg); err != nil {
		return nil, err
	}
	if next.Agents, err = agents.NewSet(ctx, cfg, s.db, previous.Agents, s.log); err != nil {
		return nil, err
	}
	entries, version := s.registry.Entries()
	next.egress, next.registryVersion = registry.NewEgress(cfg.Security.Egress), version
	if next.Agents, err = next.Agents.WithRegistered(ctx, next.egress.Agents(entries), previous.Agents); err != nil {
		return nil, err
	}
	// The limits come last, because they alone would have to be closed after a failure.
	if next.Limits, err = limits.New(cfg.Listen, cfg.Security.RateLimit, s.redis, previous.Limits); err != nil {
		return nil, err
	}
	return next, nil
}

// activate makes next the snapshot that new requests load. The caller holds s.changing.
func (s *Server) activate(next *snapshot) {
	s.level.Set(next.Config.Logging.Level)
	s.recorder.SetSampling(next.Config.Logging.Audit.SamplingRate, next.Config.Logging.Audit.ErrorSamplingRate)
	s.recorder.NameAgents(policy.AgentNames(next.Config.Agents))
	for _, warning := range next.Config.Warnings {
		s.log.Warn("config_warning", "warning", warning.String())
	}
	s.owners.SetLifetimes(next.Config.Security.Tasks)
	s.relay.Use(next.Webhooks)
	s.approvals.Use(next.Config)
	next.Agents.Start()
	go next.Auth.Warm(s.life)
	next.stopPolling = s.pollBundles(next.rules.feeds)
	if previous := s.publish(next); previous != nil {
		previous.retire(next)
	}
}

// publish swaps next in. Its bundles are kept first, so that a restart never goes back behind what has decided a call.
func (s *Server) publish(next *snapshot) (previous *snapshot) {
	next.Policy = next.rules.engine
	next.handler = frontend.New(next.Snapshot)
	s.useHistory(next)
	var activated []bundles.Status
	for i, bundle := range next.rules.chosen {
		if feed := next.rules.feeds[i]; feed.Activate(bundle) {
			activated = append(activated, feed.Status())
		}
	}
	previous = s.current.Swap(next)
	for _, status := range activated {
		s.log.Info("bundle_activated", "bundle", status.Name, "revision", status.Revision, "serial", status.Serial)
	}
	if previous == nil || previous.Policy != next.Policy || previous.Config != next.Config {
		for _, finding := range s.manager.Lint(s.life) {
			s.log.Warn("policy_finding", "kind", finding.Kind, "finding", finding.String())
		}
	}
	return previous
}

// retire stops what successor did not take over. Requests that hold the snapshot go on.
func (s *snapshot) retire(successor *snapshot) {
	s.stopPolling()
	s.Agents.Stop()
	s.Checkers.Close()
	s.Limits.Close(successor.Limits)
}
