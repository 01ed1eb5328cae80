package approval

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/sweep"
)

const sweepInterval = time.Minute

func (s *Service) sweepRegularly() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-s.life.Done():
			return
		case <-ticker.C:
		}
		if err := s.sweep(s.life); err != nil && s.life.Err() == nil {
			s.log.Warn("approvals_not_swept", "error", err)
		}
	}
}

// sweep removes the requests that have expired. Of all replicas, one records the end of each that was still open.
func (s *Service) sweep(ctx context.Context) error {
	ctx, now := fair.As(ctx, fair.Sweeps, Protocol), s.now().UnixMilli()
	lapsed, err := find(ctx, s.db.Each, `status IN ('pending', 'approved') AND expires < $1`, now)
	if err != nil {
		return err
	}
	for _, r := range lapsed {
		switch err := s.db.Write(ctx, func(tx *sql.Tx) error { return r.advance(ctx, tx, Expired) }); {
		case err == nil:
			s.audit("expired", r)
		case !errors.Is(err, errChanged):
			return err
		}
	}
	closed := sweep.Sweep{Table: "approvals", Time: "expires", Expired: `(expires < $1 AND status NOT IN ('pending', 'approved'))`}
	return closed.Run(ctx, s.db, now)
}
