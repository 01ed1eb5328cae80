package history

import (
	"context"
	"database/sql"
	"time"
)

const (
	batchSize = 500

	insertDecisions = `INSERT INTO history_decisions (` + rowColumns + `) VALUES %s ON CONFLICT DO NOTHING`
	growShare       = `UPDATE history_shares SET size = size + $2 WHERE share = $1`
	// The count starts again once its last loss is older than any decision.
	countLost = `UPDATE history_shares SET lost = CASE WHEN lost_at < $4 THEN 0 ELSE lost END + $2, lost_at = $3 WHERE share = $1`
)

// flush stores all that was queued when it began. The shares take turns, so a flood of one delays no other.
func (s *Store) flush(ctx context.Context) error {
	for range s.backlog()/batchSize + 2 { // one more for a batch that failed earlier
		for share := range shareCount {
			if s.unwritten[share] == nil {
				s.unwritten[share] = s.queues[share].take(batchSize)
			}
			if err := s.write(ctx, share, s.unwritten[share]); err != nil {
				return err
			}
			s.unwritten[share] = nil
		}
	}
	return s.writeLosses(ctx)
}

func (s *Store) write(ctx context.Context, into share, batch []*Entry) error {
	if len(batch) == 0 {
		return nil
	}
	var values []any
	var total, size int64
	for _, e := range batch {
		if err := s.storeRule(ctx, e); err != nil {
			return err
		}
		values, size = e.appendRow(values)
		total += size
	}
	return s.db.WriteUnordered(ctx, func(tx *sql.Tx) error {
		added, err := s.db.ExecBulk(ctx, tx, insertDecisions, len(values)/len(batch), values)
		if err != nil || added == 0 { // an earlier try was committed, and only its answer was lost
			return err
		}
		_, err = tx.ExecContext(ctx, growShare, int64(into), total)
		return err
	})
}

// writeLosses lets every replica tell of them, after a restart too.
func (s *Store) writeLosses(ctx context.Context) error {
	for share := range shareCount {
		lost := s.queues[share].addLost(0)
		if lost == 0 {
			continue
		}
		if _, err := s.db.Exec(ctx, countLost, int64(share), lost, time.Now().UnixMilli(), s.cutoff().UnixMilli()); err != nil {
			return err
		}
		s.queues[share].addLost(-lost)
	}
	return nil
}
