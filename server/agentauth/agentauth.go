// Package agentauth is an Agent Auth Protocol server for the agents behind the gateway.
//
// Every request is signed by the key of a host or a calling agent, for this gateway, and is
// taken once. State is read afresh each time, so a revocation holds from the next request, and
// ends open calls within a second. An execution is an A2A send through the whole pipeline,
// where Rego judges the grant on the very arguments that are forwarded. The protocol's JWTs
// open no other route, and reach no agent.
package agentauth

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/agentauth/approval"
	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/store"
)

const protocolName = "agent_auth"

// Parts are what the service is built on.
type Parts struct {
	DB      *store.DB
	Redis   *store.Redis      // nil without one
	People  *identity.Service // nil without identity
	Manager *manage.Manager
	Log     *slog.Logger
	// Calls lets a change on this replica end open calls at once. Without it they end at their next check.
	Calls *inflight.Calls
}

// Service is the server under one configuration.
type Service struct {
	Parts
	root   *config.Config
	cfg    *config.AgentAuth
	issuer string

	ledger  *ledger.Ledger
	catalog *catalog.Source
	routes  map[string]route

	// These outlive a reload. Hosts have their own ids, so that strangers cannot crowd out those of agents.
	hostIDs, agentIDs *replay.Once
	keySets           *keySets
}

// New returns the service of root.AgentAuth. Previous may be nil.
func New(root *config.Config, parts Parts, previous *Service) (*Service, error) {
	s := &Service{Parts: parts, root: root, cfg: &root.AgentAuth, issuer: root.ExternalURL}
	s.ledger, s.routes = ledger.New(s.DB, s.cfg, s.changed), s.allRoutes()
	if previous == nil {
		s.hostIDs, s.agentIDs = replay.NewOnce(s.Redis, "host-jti"), replay.NewOnce(s.Redis, "agent-jti")
	} else {
		s.hostIDs, s.agentIDs, s.keySets = previous.hostIDs, previous.agentIDs, previous.keySets
	}
	if previous == nil || !slices.Equal(previous.cfg.JWKSHosts, s.cfg.JWKSHosts) {
		s.keySets = newKeySets(s.cfg.JWKSHosts, s.Log)
	}
	var err error
	s.catalog, err = catalog.NewSource(s.cfg.Capabilities, s.Log)
	return s, err
}

// Extensions plug the protocol and its pages into the gateway.
func (s *Service) Extensions() []frontend.Extension {
	pages := approval.New(s.root, s.ledger, s.catalog, s.People)
	return []frontend.Extension{{Protocol: protocolName, Owns: owns, Serve: s.serve}, pages.Extension(protocolName)}
}

func owns(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return first == "agent" || first == "host" || first == "capability" || path == discoveryPath
}

// RefuseElsewhere is the auth.Verifier that keeps the protocol's JWTs from the agent routes.
func RefuseElsewhere(_ *http.Request, token string) (*auth.Caller, error) {
	if kind := jose.TypeOf(token); kind == agentJWT || kind == hostJWT {
		return nil, errors.New("an Agent Auth JWT opens only that protocol's routes")
	}
	return nil, nil
}

// changed hears of each change of state on this replica. Ending a host changes each of its agents too.
func (s *Service) changed(event ledger.Event) {
	s.record(event)
	if s.Calls != nil && event.Kind == "agent" {
		s.Calls.CheckNow(func(call inflight.Info) bool { return call.CallingAgent == event.ID })
	}
}

// record audits a change of state, beside the record of any request that caused it.
func (s *Service) record(event ledger.Event) {
	record := s.Manager.Recorder.BeginEvent(protocolName + "/" + event.Kind + ".changed")
	defer s.Manager.Recorder.End(record)
	record.Protocol, record.Subject, record.Change = protocolName, event.By, true
	record.ResourceType, record.ResourceID, record.Reason = protocolName+"_"+event.Kind, event.ID, event.What
}

// Sweep expires agents and deletes what has lapsed. It returns how long to wait until the next.
func (s *Service) Sweep(ctx context.Context) time.Duration {
	if err := s.ledger.Sweep(ctx); err != nil && ctx.Err() == nil {
		s.Log.Warn("agent_auth_sweep_failed", "error", errors.Unwrap(err))
	}
	return max(time.Second, min(time.Minute, s.cfg.PendingTTL/2))
}
