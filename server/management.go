package server

import (
	"context"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/agentauth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/mcp"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	maxManagementConnections = 256
	// managementTimeout outlasts a reload that waits for a bundle.
	managementTimeout = 2 * time.Minute
)

// management is the listener for operators, which only this machine can reach.
type management struct {
	sideListener
	mcp *mcp.Server
}

// bindManagement takes the port before the gateway serves anything, so that no agent can be registered at it.
func (s *Server) bindManagement(ctx context.Context, cfg config.MCP) error {
	if !cfg.Enabled {
		return nil
	}
	side, err := s.bindSide(ctx, net.JoinHostPort(config.ManagementHost, strconv.Itoa(cfg.Port)), "mcp.port", maxManagementConnections, managementTimeout)
	if err != nil {
		return err
	}
	s.management = &management{side, mcp.NewServer(s.manager)}
	return nil
}

func (s *Server) serveManagement() {
	m := s.management
	if m == nil {
		return
	}
	m.serve(s.guardManagement(s.managementRoutes()), s.log, "management_failed")
	s.log.Info("management_listening", "url", m.url, "writable", s.current.Load().Config.MCP.Auth.Token != "")
}

// ConsoleURL is the address of the management listener's console, or "" if that is off.
func (s *Server) ConsoleURL() string {
	if s.management == nil {
		return ""
	}
	return s.management.url + "/"
}

// managementRoutes are all behind guardManagement. A route that changes something must still ask for the token itself.
func (s *Server) managementRoutes() http.Handler {
	router := chi.NewRouter()
	refusing := func(serve func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if err := serve(w, r); err != nil {
				if id := manage.RecordID(err); id != "" {
					w.Header().Set(refusal.RequestIDHeader, id)
				}
				refusal.From(err).Write(w, refusal.Format{BaseURL: s.url})
			}
		}
	}
	router.Handle(mcp.Path, refusing(s.management.mcp.Serve))
	router.Post(agentauth.OperatorPath+"*", refusing(s.operateAgentAuth))
	router.Post(manage.APIPath+"*", refusing(s.manager.ServeAPI))
	router.NotFound(s.console.ServeHTTP)
	return router
}

// guardManagement refuses, and records, what a web page of another site could send, and every wrong token.
func (s *Server) guardManagement(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("X-Frame-Options", "DENY")
		err := checkSite(r)
		if err == nil {
			_, err = s.manager.Authenticate(r.Header)
		}
		if err == nil {
			next.ServeHTTP(w, r)
			return
		}
		record, refused := s.recorder.Begin(r), refusal.From(err)
		defer s.recorder.End(record)
		w.Header().Set(refusal.RequestIDHeader, record.RequestID)
		record.Protocol, record.ResourceType = manage.Protocol, manage.Protocol
		record.ClientAddress, _, _ = net.SplitHostPort(r.RemoteAddr)
		record.Blocked, record.BlockReason, record.Reason = true, string(refused.Reason), refused.Error()
		record.Status = refused.Write(w, refusal.Format{BaseURL: s.url})
	})
}

// close gives open calls a moment to end. A nil management is off.
func (m *management) close() {
	if m == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), cancelTimeout)
	defer cancel()
	if m.http.Shutdown(ctx) != nil {
		_ = m.http.Close()
	}
	_ = m.listener.Close() // in case it was never served
	m.mcp.Close()
}
