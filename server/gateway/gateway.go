// Package gateway builds the HTTP handler that takes a request through every stage and on to its agent.
//
// Nothing reaches an agent that was not parsed whole and allowed by policy, and the agent gets the
// very call that was judged. Every request to an agent ends in exactly one record, whichever stage
// ends it. The work is done in server/internal/frontend and server/internal/pipeline.
package gateway

import (
	"net/http"

	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/tasks"
	"github.com/sentinel/sentinel/telemetry"
)

// ErrShutdown is the cause with which a server cancels the requests that outlast its drain.
var ErrShutdown = pipeline.ErrShutdown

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
	// Deprecated: server.Start plugs in the extensions that the configuration asks for.
	Wings []Wing

	// These are shared by all snapshots.
	Tasks    *tasks.Owners
	Relay    *push.Relay
	Proofs   *replay.Once // of DPoP
	Slots    *limits.Slots
	Inflight *inflight.Table
	Recorder *telemetry.Recorder
	Manager  *manage.Manager
}

// New returns the handler that serves snapshot.
func New(snapshot Snapshot) http.Handler {
	s := &snapshot
	if s.Inflight == nil {
		s.Inflight = &inflight.Table{}
	}
	return frontend.New(frontend.Snapshot{
		Snapshot: pipeline.Snapshot{
			Config: s.Config, Agents: s.Agents, Auth: s.Auth, Limits: s.Limits, Replay: s.Replay, Policy: s.Policy, Webhooks: s.Webhooks,
			CardSigner: s.CardSigner, Tasks: s.Tasks, Relay: s.Relay, Slots: s.Slots, Inflight: s.Inflight,
		},
		Extensions: extensionsOf(s.Wings), Proofs: s.Proofs, Recorder: s.Recorder, Manager: s.Manager,
	})
}

// OpenStreams counts the streams to an agent, under whichever snapshot they began.
func (s *Snapshot) OpenStreams(agent string) int { return pipeline.OpenStreams(s.Slots, agent) }
