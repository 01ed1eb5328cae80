package server

import (
	"context"
	"errors"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/store"
)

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
