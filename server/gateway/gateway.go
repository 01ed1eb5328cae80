// Package gateway takes a request through every stage and on to its agent.
//
// Nothing reaches an agent that was not parsed whole and allowed by policy, and
// the agent gets the very call that was judged. Every request to an agent ends
// in exactly one record, whichever stage ends it. Pipeline order is in pipeline.go.
package gateway

import (
	"net/http"
	"weak"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/tasks"
	"github.com/sentinel/sentinel/telemetry"
)

// Snapshot is everything that a request is judged by. None of it is replaced
// while the request runs: a new configuration gets a new Snapshot.
type Snapshot struct {
	Config   *config.Config
	Agents   *agents.Set
	Auth     *auth.Authenticator
	Limits   *limits.Limits
	Replay   *replay.Guard
	Policy   *policy.Engine // nil until every bundle is active
	Webhooks *push.Checker

	CardSigner *cards.Signer // nil without card.signing_key
	Wings      []Wing

	// These are shared by all snapshots.
	Tasks    *tasks.Owners
	Relay    *push.Relay
	Proofs   *replay.Once // of DPoP
	Slots    *limits.Slots
	Inflight *inflight.Table
	Recorder *telemetry.Recorder
	Manager  *manage.Manager
}

type gateway struct {
	Snapshot
	defaultAgent string
	security     *a2a.Security

	// forOpenCalls is this gateway without what is large and only needed to judge a call,
	// so that a call that stays open across reloads keeps none of that alive.
	forOpenCalls *gateway
	weakPolicy   weak.Pointer[policy.Engine]
}

// New returns the handler that serves snapshot.
func New(snapshot Snapshot) http.Handler {
	if snapshot.Inflight == nil {
		snapshot.Inflight = &inflight.Table{}
	}
	snapshot.Inflight.SetBudget(int64(snapshot.Config.Listen.MaxBuffered))
	g := &gateway{
		Snapshot:     snapshot,
		defaultAgent: snapshot.Config.DefaultAgent(),
		security:     securityOf(snapshot.Config.Security.Auth),
		weakPolicy:   weak.Make(snapshot.Policy),
	}
	lean, cfg := *g, *g.Config
	cfg.Security.Policies, cfg.TopLevelPolicies, cfg.Warnings = nil, nil, nil
	lean.Config, lean.Policy, lean.Auth, lean.Wings = &cfg, nil, nil, nil
	g.forOpenCalls = &lean
	return newRouter(g)
}
