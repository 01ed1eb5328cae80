package server

import (
	"net/http"
	"time"

	"github.com/sentinel/sentinel/server/agentauth"
	"github.com/sentinel/sentinel/server/refusal"
)

// addAgentAuth plugs Agent Auth into next, if it is on.
func (s *Server) addAgentAuth(next, previous *snapshot) (err error) {
	if !next.Config.AgentAuth.Enabled {
		return nil
	}
	parts := agentauth.Parts{DB: s.db, Redis: s.redis, People: next.identity, Manager: s.manager, Log: s.log, Calls: &s.inflight.Calls}
	if next.agentAuth, err = agentauth.New(next.Config, parts, previous.agentAuth); err != nil {
		return err
	}
	next.Auth.Accept(agentauth.RefuseElsewhere)
	next.Extensions = append(next.Extensions, next.agentAuth.Extensions()...)
	return nil
}

// sweepAgentAuth runs until the server stops, since a reload may switch Agent Auth on.
func (s *Server) sweepAgentAuth() {
	for wait := time.Duration(0); ; {
		select {
		case <-s.life.Done():
			return
		case <-time.After(wait):
		}
		wait = time.Minute
		if service := s.current.Load().agentAuth; service != nil {
			wait = service.Sweep(s.life)
		}
	}
}

func (s *Server) operateAgentAuth(w http.ResponseWriter, r *http.Request) error {
	service := s.current.Load().agentAuth
	if service == nil {
		return refusal.Hinted(refusal.NotFound, "Agent Auth is off. Set agent_auth.enabled: true")
	}
	return service.ServeOperator(w, r)
}
