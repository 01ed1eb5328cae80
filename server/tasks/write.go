package tasks

import (
	"context"
	"fmt"
	"runtime"

	"github.com/sentinel/sentinel/server/internal/fair"
)

const (
	// maxBatch calls share one transaction, and so one wait for the disk.
	maxBatch = 64
	// gatherYields lets the calls that are running get through their stages and join a batch. With none, it takes no time.
	gatherYields = 12
)

// write is one call's rows on their way to the disk.
type write struct {
	rows   []row
	stored rowsByID // the whole batch, as the database now has it
	done   chan error
}

// store commits rows, and returns them as they now are: perhaps with an earlier owner.
func (o *Owners) store(rows []row) (rowsByID, error) {
	if len(rows) == 0 {
		return nil, nil
	}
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
	for {
		batch := o.gather()
		if len(batch) == 0 {
			return
		}
		stored, err := o.commit(batch)
		for _, w := range batch {
			w.stored = stored
			w.done <- err
		}
		for err != nil && len(o.writes) > 0 { // those that waited for this failure do not wait for their own
			(<-o.writes).done <- err
		}
	}
}

// gather returns the writes of the calls that can run, and waits for none but the first. It returns none only after Close.
func (o *Owners) gather() (batch []*write) {
	select {
	case <-o.ctx.Done():
		return nil
	case first := <-o.writes:
		batch = append(batch, first)
	}
	for range gatherYields {
		runtime.Gosched()
		for len(batch) < maxBatch && len(o.writes) > 0 {
			batch = append(batch, <-o.writes)
		}
	}
	return batch
}

func (o *Owners) commit(batch []*write) (rowsByID, error) {
	rows := rowsByID{}
	for _, w := range batch {
		for _, next := range w.rows {
			if first, ok := rows[next.id]; !ok || next.replaces(first) {
				rows[next.id] = next
			}
		}
	}
	ctx, cancel := context.WithTimeout(fair.As(o.ctx, fair.Owners, ""), queryTimeout)
	defer cancel()
	if err := o.Flush(ctx); err != nil {
		return nil, err
	}
	if err := o.stored.write(ctx, rows); err != nil {
		return nil, err
	}
	for _, stored := range rows {
		o.remember(stored)
	}
	return rows, nil
}
