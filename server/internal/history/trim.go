package history

import (
	"context"
	"database/sql"
	"time"

	"github.com/sentinel/sentinel/server/store"
)

const (
	// One trim removes at most trimSteps of trimStep decisions from a share, so that new ones do not wait for it.
	trimStep, trimSteps = 1000, 16

	selectShares = `SELECT share, size, lost, lost_at,
		COALESCE((SELECT MIN(id_high) FROM history_decisions AS d WHERE d.share = s.share), 0) FROM history_shares AS s`
	lockShare    = `UPDATE history_shares SET size = size WHERE share = $1 RETURNING size - $2`
	selectOldest = `SELECT id_high, id_low, size FROM history_decisions WHERE share = $1 ORDER BY id_high, id_low LIMIT $2`
	deleteUpTo   = `DELETE FROM history_decisions WHERE share = $1 AND (id_high, id_low) <= ($2, $3) RETURNING size`
)

// shareState is what the database holds of one share.
type shareState struct {
	size, lost, lostAt int64
	// oldest is the upper half of its first key, or 0 if it is empty.
	oldest int64
}

func readShares(ctx context.Context, db *store.DB) (states [shareCount]shareState, _ error) {
	err := db.Each(ctx, func(rows *sql.Rows) error {
		var number share
		var state shareState
		err := rows.Scan(&number, &state.size, &state.lost, &state.lostAt, &state.oldest)
		states[number] = state
		return err
	}, selectShares)
	return states, err
}

// cutoff is the time of the oldest decision that may be kept.
func (s *Store) cutoff() time.Time {
	limits := s.limits.Load()
	if limits == nil {
		return time.Now()
	}
	return time.Now().Add(-limits.Retention)
}

// trim removes the oldest decisions of each share, until the rest are young enough and fit.
func (s *Store) trim(ctx context.Context) error {
	cutoff, room := s.cutoff(), int64(s.limits.Load().MaxSize)
	for range trimSteps {
		states, err := readShares(ctx, s.db)
		if err != nil {
			return err
		}
		done := true
		for share := range shareCount {
			state := states[share]
			if state.oldest != 0 && (state.size > share.of(room) || state.oldest < firstKeyAt(cutoff)) {
				if err := s.removeOldest(ctx, share, share.of(room), firstKeyAt(cutoff)); err != nil {
					return err
				}
				done = false
			}
		}
		if done {
			return s.expireRules(ctx, cutoff)
		}
	}
	s.signal()
	return nil
}

// removeOldest takes one step. It reads the size under the share's lock, or two replicas would each make the same room.
func (s *Store) removeOldest(ctx context.Context, from share, room, firstKept int64) error {
	return s.db.WriteUnordered(ctx, func(tx *sql.Tx) error {
		var last key
		var excess, freed int64
		if err := tx.QueryRowContext(ctx, lockShare, int64(from), room).Scan(&excess); err != nil {
			return err
		}
		err := store.EachIn(ctx, tx, func(rows *sql.Rows) error {
			var id key
			var size int64
			err := rows.Scan(&id.high, &id.low, &size)
			if excess > 0 || id.high < firstKept {
				last, excess = id, excess-size
			}
			return err
		}, selectOldest, int64(from), trimStep)
		if err != nil {
			return err
		}
		err = store.EachIn(ctx, tx, func(rows *sql.Rows) error {
			var size int64
			err := rows.Scan(&size)
			freed += size
			return err
		}, deleteUpTo, int64(from), last.high, last.low)
		if err == nil {
			_, err = tx.ExecContext(ctx, growShare, int64(from), -freed)
		}
		return err
	})
}

func (s *Store) expireRules(ctx context.Context, cutoff time.Time) error {
	if time.Since(s.rulesExpiredAt) < ruleRenewal {
		return nil
	}
	s.rulesExpiredAt = time.Now()
	_, err := s.db.Exec(ctx, expireRule, cutoff.Add(-2*ruleRenewal).UnixMilli())
	return err
}
