package tasks

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
)

// maxMarks is how many contexts with an unanswered send one list looks for tasks in, the latest first.
const maxMarks = 1000

// NoteUnanswered is for a send that the agent may have seen, and has not refused. Unless an answer has been
// learned from, the agent may now have a task that nobody owns, which a Listing can adopt.
func (c *Claim) NoteUnanswered() {
	if c.answered || !c.hadContext || !c.call.Operation.SendsMessage() {
		return
	}
	_, err := c.owners.db.Exec(c.background(), `INSERT INTO context_marks (id, owner, unanswered, shared) VALUES ($1, $2, $3, 0)
		ON CONFLICT (id) DO UPDATE SET owner = excluded.owner, unanswered = excluded.unanswered`,
		c.keyOf(c.context(c.call.ContextID)), c.caller, time.Now().UnixMilli())
	if err != nil {
		c.owners.log.Warn("unanswered_send_not_stored", "error", err)
	}
}

// noteShared ends adoption in a context for good: a task in it need no longer be its owner's.
func (c *Claim) noteShared(key string) error {
	_, err := c.owners.db.Exec(c.background(), `INSERT INTO context_marks (id, owner, unanswered, shared) VALUES ($1, '', 0, 1)
		ON CONFLICT (id) DO UPDATE SET shared = 1 WHERE context_marks.shared = 0`, key)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStorage, err)
	}
	return nil
}

// adoption finds, in an agent's list, the tasks that the caller's unanswered sends have left without an owner.
type adoption struct {
	claim *Claim
	// marked has the keys of the contexts that may hold one. It is nil before the first page.
	marked  map[string]bool
	orphans []a2a.ListedTask
}

// consider takes a task of the list, and its row.
func (a *adoption) consider(ctx context.Context, task a2a.ListedTask, stored row) error {
	c := a.claim
	if c.isCaller(stored.owner) || task.ID == "" || task.ContextID == "" {
		return nil
	}
	if a.marked == nil {
		if err := a.readMarks(ctx); err != nil {
			return err
		}
	}
	if len(a.marked) == 0 {
		return nil
	}
	for _, key := range c.keysOf(c.context(task.ContextID)) {
		switch {
		case !a.marked[key]:
		case stored.owner != "":
			delete(a.marked, key)
			return c.noteShared(key)
		case len(a.orphans) < a2a.MaxPageSize: // the next list takes the rest
			task.Raw = slices.Clone(task.Raw)
			a.orphans = append(a.orphans, task)
			return nil
		}
	}
	return nil
}

func (a *adoption) readMarks(ctx context.Context) error {
	c := a.claim
	a.marked = map[string]bool{}
	err := c.owners.db.Each(ctx, func(rows *sql.Rows) error {
		var key string
		err := rows.Scan(&key)
		a.marked[key] = true
		return err
	}, `SELECT id FROM context_marks WHERE owner = $1 AND unanswered > $2 AND shared = 0 ORDER BY unanswered DESC LIMIT $3`,
		c.caller, time.Now().Add(-c.owners.lifetimes.Load().TTL).UnixMilli(), maxMarks)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStorage, err)
	}
	return nil
}

// complete returns the tasks that are now the caller's. It comes after the last page, since any page may show a context to be shared.
func (a *adoption) complete(ctx context.Context) ([]a2a.ListedTask, error) {
	c := a.claim
	if len(a.orphans) == 0 {
		return nil, nil
	}
	refs := make([]ref, len(a.orphans))
	for i, task := range a.orphans {
		refs[i] = c.context(task.ContextID)
	}
	contexts, err := c.lookUp(ctx, refs)
	if err == nil {
		err = a.readMarks(ctx) // as they are after all the pages
	}
	if err != nil {
		return nil, err
	}
	var rows []row
	for i, task := range a.orphans {
		if in := contexts[i]; in.owner == c.caller && a.marked[in.id] {
			rows = append(rows, row{id: c.TaskKey(task.ID), owner: c.caller, context: in.id, stamp: finishStamp(task.Finished)})
		}
	}
	stored, err := c.owners.store(rows)
	return slices.DeleteFunc(a.orphans, func(task a2a.ListedTask) bool { return stored[c.TaskKey(task.ID)].owner != c.caller }), err
}
