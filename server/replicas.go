package server

import (
	"context"
	"errors"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/store"
)

// replicaPoll is how often a replica looks for what the others have changed.
const replicaPoll = 500 * time.Millisecond

func (s *Server) openStorage(ctx context.Context, cfg *config.Config) (err error) {
	if s.db, err = store.Open(ctx, cfg.Storage); err != nil {
		return err
	}
	signsPeopleIn := cfg.Identity != nil && !cfg.Identity.Dev
	if s.redis, err = store.OpenRedis(ctx, cfg.Storage, signsPeopleIn, s.log); err != nil {
		return errors.Join(err, s.db.Close())
	}
	s.nonces = replay.NewStore(s.redis)
	return nil
}

func (s *Server) closeStorage() error { return errors.Join(s.redis.Close(), s.db.Close()) }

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
