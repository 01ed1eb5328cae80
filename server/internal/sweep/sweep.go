// Package sweep removes a table's expired rows in small steps.
//
// A step reads a fixed number of rows, however many must stay, and takes the
// database's writer only if some of those can go. A run that finds nothing to
// remove for long leaves the rest to the next.
package sweep

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/store"
)

const (
	stepRows = 500
	// maxIdleSteps that remove nothing end a run.
	maxIdleSteps = 100
)

// Sweep is one table's. It is for one goroutine.
type Sweep struct {
	// Table has a unique column id, of text.
	Table string
	// Time, if set, is a column that is indexed together with id. Only rows with a Time before the cutoff are read.
	Time string
	// Expired is the condition under which a row goes. It must use $1, the cutoff.
	Expired string

	after position
}

// position is a row's place in the order of the sweep. The zero value is before all.
type position struct {
	time int64
	id   string
}

// Run goes on from where the last run ended, towards the end of the table.
func (s *Sweep) Run(ctx context.Context, db *store.DB, cutoff int64) error {
	ctx = fair.As(ctx, fair.Sweeps, s.Table)
	for idle := 0; idle < maxIdleSteps; {
		last, rows, expired, err := s.read(ctx, db, cutoff)
		if err == nil && expired {
			err = s.remove(ctx, db, cutoff)
		}
		if err != nil {
			return err
		}
		if rows < stepRows {
			s.after = position{}
			return nil
		}
		if s.after = last; !expired {
			idle++
		}
	}
	return nil
}

func (s *Sweep) read(ctx context.Context, db *store.DB, cutoff int64) (last position, rows int, expired bool, _ error) {
	step, args := s.step(cutoff)
	err := db.Each(ctx, func(result *sql.Rows) error {
		var goes bool
		err := result.Scan(&last.time, &last.id, &goes)
		rows, expired = rows+1, expired || goes
		return err
	}, fmt.Sprintf("SELECT %s, id, %s FROM %s", cmp.Or(s.Time, "0"), s.Expired, step), args...)
	return last, rows, expired, err
}

// remove asks again whether each row has expired, since it may have been used after it was read.
func (s *Sweep) remove(ctx context.Context, db *store.DB, cutoff int64) error {
	step, args := s.step(cutoff)
	_, err := db.Exec(ctx, fmt.Sprintf("DELETE FROM %s WHERE id IN (SELECT id FROM %s) AND (%s)", s.Table, step, s.Expired), args...)
	return err
}

// step is the part of a query, after FROM, that finds the next rows.
func (s *Sweep) step(cutoff int64) (string, []any) {
	if s.Time == "" {
		return fmt.Sprintf("%s WHERE id > $2 ORDER BY id LIMIT %d", s.Table, stepRows), []any{cutoff, s.after.id}
	}
	return fmt.Sprintf("%s WHERE %[2]s < $1 AND (%[2]s, id) > ($2, $3) ORDER BY %[2]s, id LIMIT %d", s.Table, s.Time, stepRows),
		[]any{cutoff, s.after.time, s.after.id}
}
