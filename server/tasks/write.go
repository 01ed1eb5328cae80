package tasks

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"time"
)

const (
	// maxBatch calls share one transaction, and so one wait for the disk.
	maxBatch = 64
	// gatherTime is how long a batch waits to grow while calls crowd each other. A lone call never waits.
	gatherTime = 2 * time.Millisecond
)

// The first to store a row owns it. Later writes only move its time, and only in the owner's name.
const (
	insertTasks = `INSERT INTO task_owners (id, owner, finished, context) VALUES %s
		ON CONFLICT (id) DO UPDATE SET finished = CASE WHEN task_owners.owner = excluded.owner AND task_owners.finished = 0
			THEN excluded.finished ELSE task_owners.finished END
		RETURNING id, owner, finished`
	insertContexts = `INSERT INTO context_owners (id, owner, used) VALUES %s
		ON CONFLICT (id) DO UPDATE SET used = CASE WHEN context_owners.owner = excluded.owner
			THEN excluded.used ELSE context_owners.used END
		RETURNING id, owner, used`
)

// write is one call's rows on their way to the disk.
type write struct {
	rows   []row
	stored map[string]row // the whole batch, as the database now has it
	done   chan error
}

// store commits rows, and returns them as they now are: perhaps with an earlier owner.
func (o *Owners) store(rows []row) (map[string]row, error) {
	w := &write{rows: rows, done: make(chan error, 1)}
	select {
	case o.writes <- w:
	case <-o.ctx.Done():
	}
	var err error
	select {
	case err = <-w.done:
	case <-o.ctx.Done():
		err = o.ctx.Err()
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrStorage, err)
	}
	return w.stored, nil
}

func (o *Owners) writeBatches() {
	for crowded := false; ; {
		var batch []*write
		select {
		case <-o.ctx.Done():
			return
		case first := <-o.writes:
			batch = append(batch, first)
		}
		if crowded && len(o.writes) < maxBatch/2 {
			time.Sleep(gatherTime)
		}
		for len(batch) < maxBatch && len(o.writes) > 0 {
			batch = append(batch, <-o.writes)
		}
		stored, err := o.commit(batch)
		crowded = len(batch)+len(o.writes) > 1
		for _, w := range batch {
			w.stored = stored
			w.done <- err
		}
		for err != nil && len(o.writes) > 0 { // those that waited for this failure do not wait for their own
			(<-o.writes).done <- err
		}
	}
}

func (o *Owners) commit(batch []*write) (map[string]row, error) {
	rows := map[string]row{}
	for _, w := range batch {
		for _, next := range w.rows {
			if first, ok := rows[next.id]; !ok || first.owner == next.owner && first.stamp < next.stamp {
				rows[next.id] = next
			}
		}
	}
	var tasks, contexts []any
	for _, id := range slices.Sorted(maps.Keys(rows)) { // one order everywhere, so that replicas cannot deadlock
		if r := rows[id]; r.isContext {
			contexts = append(contexts, r.id, r.owner, r.stamp)
		} else {
			tasks = append(tasks, r.id, r.owner, r.stamp, r.context)
		}
	}
	ctx, cancel := context.WithTimeout(o.ctx, queryTimeout)
	defer cancel()
	err := o.db.WriteUnordered(ctx, func(tx *sql.Tx) error {
		if err := o.upsert(ctx, tx, insertTasks, 4, tasks, rows); err != nil {
			return err
		}
		return o.upsert(ctx, tx, insertContexts, 3, contexts, rows)
	})
	if err != nil {
		return nil, err
	}
	for _, stored := range rows {
		o.remember(stored)
	}
	return rows, nil
}

// upsert runs one of the inserts, and corrects rows by what it returns.
func (o *Owners) upsert(ctx context.Context, tx *sql.Tx, statement string, columns int, values []any, rows map[string]row) error {
	if len(values) == 0 {
		return nil
	}
	result, err := tx.QueryContext(ctx, fmt.Sprintf(statement, o.db.Placeholders(len(values)/columns, columns)), values...)
	if err != nil {
		return err
	}
	defer result.Close()
	for result.Next() {
		var stored row
		if err := result.Scan(&stored.id, &stored.owner, &stored.stamp); err != nil {
			return err
		}
		stored.isContext = rows[stored.id].isContext
		rows[stored.id] = stored
	}
	return result.Err()
}
