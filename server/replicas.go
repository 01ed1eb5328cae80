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
		ticker := time.NewTicker(replicaPoll)
		defer ticker.Stop()
		for failing := false; ; {
			select {
			case <-s.life.Done():
				return
			case <-ticker.C:
			}
			err := s.catchUp(s.life)
			switch {
			case s.life.Err() != nil:
			case err != nil && !failing:
				s.log.Error("database_unavailable", "error", err)
			case err == nil && failing:
				s.log.Info("database_recovered")
				if s.current.Load().reloadFailure != nil { // it may have failed for want of the database
					_, _ = s.Reload(s.life)
				}
			}
			failing = err != nil
		}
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
