// Package pipeline takes a call through every stage and on to its agent, whichever front end took it.
//
// Nothing reaches an agent that was not parsed whole and allowed by policy, and the agent gets the
// very call that was judged. Nothing that an agent says reaches a caller or a webhook except through
// the filters. The stages are listed in stages.go and the filters in filters.go. The package knows no
// transport: a Frontend faces the caller, and package upstream faces the agent.
package pipeline

import (
	"context"
	"errors"
	"weak"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/affinity"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/internal/content/checker"
	"github.com/sentinel/sentinel/server/internal/delegation"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/quota"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/tasks"
)

// ErrShutdown is the cause with which a server cancels the requests that outlast its drain.
var ErrShutdown = errors.New("the gateway is shutting down")

// Snapshot is everything that a call is judged by. None of it is replaced
// while the call runs: a new configuration gets a new Snapshot.
type Snapshot struct {
	Config     *config.Config
	Agents     *agents.Set
	Auth       *auth.Authenticator
	Limits     *limits.Limits
	Replay     *replay.Guard
	Policy     *policy.Engine // nil until every bundle is active
	Webhooks   *push.Checker
	Checkers   *checker.Set
	Delegation *delegation.Tokens // nil unless an agent has a caller_token
	CardSigner *cards.Signer      // nil without card.signing_key

	// These are shared by all snapshots.
	Tasks     *tasks.Owners
	Affinity  *affinity.Store // nil refuses every call that needs it
	Relay     *push.Relay
	Slots     *limits.Slots
	Inflight  *inflight.Table
	Approvals *approval.Service // nil refuses every call that needs approval
	Blocks    *blocks.Store     // nil has none
	Keys      *apikeys.Store    // nil has none
	Quotas    *quota.Store      // nil refuses every call that a quota counts
	Latest    *Latest           // nil if no other snapshot will follow
}

// Pipeline serves calls under one Snapshot.
type Pipeline struct {
	*shared
	policy *policy.Engine
	auth   *auth.Authenticator
}

// shared is what an open call keeps of its pipeline. Its Snapshot lacks the policy, the rules and the
// authenticator, which are large, so that a call that stays open across reloads keeps none of them alive.
type shared struct {
	Snapshot
	generation generation
	own        weak.Pointer[Pipeline]
	security   *a2a.Security

	stages  []stage
	filters []filter
	send    func(context.Context, upstream.Request) (*upstream.Response, error)
}

// generation changes with each reload and each bundle, and not when an agent is registered.
type generation struct {
	policy weak.Pointer[policy.Engine]
	auth   weak.Pointer[auth.Authenticator]
}

// New returns the pipeline of snapshot.
func New(snapshot Snapshot) *Pipeline {
	snapshot.Inflight.SetBudget(int64(snapshot.Config.Listen.MaxBuffered))
	lean, cfg := snapshot, *snapshot.Config
	cfg.Security.Policies, cfg.TopLevelPolicies, cfg.Warnings = nil, nil, nil
	cfg.Security.ContentRules, cfg.Security.Detectors = nil, nil
	lean.Config, lean.Policy, lean.Auth = &cfg, nil, nil
	p := &Pipeline{policy: snapshot.Policy, auth: snapshot.Auth, shared: &shared{
		Snapshot: lean, generation: generation{weak.Make(snapshot.Policy), weak.Make(snapshot.Auth)}, security: securityOf(cfg.Security.Auth),
		stages: stages(), filters: filters(), send: upstream.Send,
	}}
	if p.own = weak.Make(p); p.Latest != nil {
		p.Latest.pipeline.Store(p)
		p.Inflight.Calls.CheckNow(func(inflight.Info) bool { return true })
	}
	return p
}

// HasPolicy is false until every bundle is active. Until then every call is refused.
func (p *Pipeline) HasPolicy() bool { return p.policy != nil }
