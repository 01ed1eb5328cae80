package idempotency

import (
	"context"
	"database/sql"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

// InDatabase returns a store that replicas share, and that outlives a restart.
func InDatabase(db *store.DB) Store { return database{db} }

type database struct{ db *store.DB }

// claim also clears away some of what has expired: far more than it adds.
func (d database) claim(ctx context.Context, id, sender string, _ time.Time) (first bool, _ error) {
	now := time.Now()
	err := d.db.Write(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `DELETE FROM sent_forms WHERE id IN (SELECT id FROM sent_forms WHERE expires < $1 LIMIT 200)`, now.UnixMilli())
		if err != nil {
			return err
		}
		var held, same int
		err = tx.QueryRowContext(ctx, `SELECT COUNT(*), COUNT(CASE WHEN id = $2 THEN 1 END) FROM sent_forms WHERE sender = $1`, sender, id).Scan(&held, &same)
		if first = same == 0; err != nil || !first {
			return err
		}
		if held >= maxForms {
			return refusal.Hinted(refusal.RateLimited, "Use the API, or wait: one person may send %d forms in %.0f hours", maxForms, life.Hours())
		}
		_, err = tx.ExecContext(ctx, `INSERT INTO sent_forms (id, sender, outcome, expires) VALUES ($1, $2, '', $3)`, id, sender, now.Add(life+clockSkew).UnixMilli())
		return err
	})
	return first, err
}

func (d database) finish(ctx context.Context, id, outcome string) (err error) {
	if outcome == "" {
		_, err = d.db.Exec(ctx, `DELETE FROM sent_forms WHERE id = $1`, id)
	} else {
		_, err = d.db.Exec(ctx, `UPDATE sent_forms SET outcome = $2 WHERE id = $1`, id, outcome)
	}
	return err
}

func (d database) hold(ctx context.Context, id, sender, outcome string) error {
	_, err := d.db.Exec(ctx, `INSERT INTO sent_forms (id, sender, outcome, expires) VALUES ($1, $2, $3, $4)`, id, sender, outcome, time.Now().Add(secretLife).UnixMilli())
	return err
}

func (d database) outcome(ctx context.Context, id string) (outcome string, _ error) {
	err := d.db.Each(ctx, func(rows *sql.Rows) error { return rows.Scan(&outcome) },
		`SELECT outcome FROM sent_forms WHERE id = $1 AND expires >= $2`, id, time.Now().UnixMilli())
	return outcome, err
}
