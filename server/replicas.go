package server

import (
	"context"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

// replicaPoll is how often a replica looks for what the others have changed.
const replicaPoll = 500 * time.Millisecond

// followReplicas takes up the other replicas' registry changes and card decisions.
// While the database is gone, what was last read stays in force.
func (s *Server) followReplicas(cfg config.Storage) {
	if cfg.URL == "" {
		return
	}
	s.background.Go(func() {
		repeat(s.life, replicaPoll, s.catchUp, func(err error) {
			if err != nil {
				s.log.Error("database_unavailable", "error", err)
				return
			}
			s.log.Info("database_recovered")
			if s.current.Load().reloadFailure != nil { // it may have failed for want of the database
				_, _ = s.Reload(s.life)
			}
		})
	})
}

func (s *Server) catchUp(ctx context.Context) error {
	if err := s.registry.Refresh(ctx); err != nil {
		return err
	}
	if err := s.serveRegistry(ctx); err != nil {
		return err
	}
	return s.current.Load().Agents.Refresh(ctx)
}
