package tasks

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
)

const (
	// maxUnanswered is how many unanswered sends one list looks for the tasks of, the latest first.
	maxUnanswered = 1000
	// maxClockSkew is how far an agent's clock may be behind the gateway's.
	maxClockSkew = 5 * time.Minute
)

// NoteUnanswered is for a send that the agent may have seen, and has not refused. Unless an answer has been
// learned from, the agent may now have a task that nobody owns, which a Listing can adopt.
func (c *Ownership) NoteUnanswered() {
	// A send that continues a task makes no new one.
	if c.answered || c.hadContextAt.IsZero() || !c.call.Operation.SendsMessage() || c.call.TaskID != "" {
		return
	}
	_, err := c.owners.db.Exec(c.background(), `INSERT INTO unanswered_sends (id, context, owner, sent) VALUES ($1, $2, $3, $4)`,
		rand.Text(), c.keyOf(c.context(c.contextID)), c.caller, c.hadContextAt.UnixMilli())
	if err != nil {
		c.owners.log.Warn("unanswered_send_not_stored", "error", err)
	}
}

// noteShared ends adoption in a context for good, since a task in it may now be another caller's.
func (c *Ownership) noteShared(key string) error {
	_, err := c.owners.db.Exec(c.background(), `INSERT INTO shared_contexts (id, since) VALUES ($1, $2) ON CONFLICT DO NOTHING`, key, time.Now().UnixMilli())
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStorage, err)
	}
	return nil
}

// unansweredSend is good for the adoption of one task.
type unansweredSend struct {
	id   string
	sent time.Time
}

// mayHaveMade is false for a task that last changed before the send.
func (s unansweredSend) mayHaveMade(task a2a.ListedTask) bool {
	return task.Updated.IsZero() || task.Updated.After(s.sent.Add(-maxClockSkew))
}

// adoption finds, in an agent's list, the tasks that the caller's unanswered sends have left without an owner.
type adoption struct {
	ownership *Ownership
	// sends are by the key of their context, the latest first. It is nil before the first page.
	sends map[string][]unansweredSend
	// unowned counts, by the same key, all the listed tasks that those sends may have made. orphans has the first of them.
	unowned map[string]int
	orphans []a2a.ListedTask
}

// consider takes a task of the list, and its row.
func (a *adoption) consider(ctx context.Context, task a2a.ListedTask, stored row) error {
	c := a.ownership
	if c.isCaller(stored.owner) || task.ID == "" || c.unlessShared(task.ContextID) == "" {
		return nil
	}
	if a.sends == nil {
		a.unowned = map[string]int{}
		if err := a.readSends(ctx); err != nil {
			return err
		}
	}
	if len(a.sends) == 0 || slices.ContainsFunc(a.orphans, func(seen a2a.ListedTask) bool { return seen.ID == task.ID }) {
		return nil
	}
	for _, key := range c.keysOf(c.context(task.ContextID)) {
		switch sends := a.sends[key]; {
		case len(sends) == 0:
		case stored.owner != "":
			delete(a.sends, key)
			return c.noteShared(key)
		case sends[len(sends)-1].mayHaveMade(task):
			if a.unowned[key]++; len(a.orphans) < a2a.MaxPageSize { // the next list takes the rest
				task.Raw = slices.Clone(task.Raw)
				a.orphans = append(a.orphans, task)
			}
			return nil
		}
	}
	return nil
}

func (a *adoption) readSends(ctx context.Context) error {
	c := a.ownership
	a.sends = map[string][]unansweredSend{}
	err := c.owners.db.Each(ctx, func(rows *sql.Rows) error {
		var id, key string
		var sent int64
		err := rows.Scan(&id, &key, &sent)
		a.sends[key] = append(a.sends[key], unansweredSend{id, time.UnixMilli(sent)})
		return err
	}, `SELECT id, context, sent FROM unanswered_sends WHERE owner = $1 AND sent > $2
		AND NOT EXISTS (SELECT 1 FROM shared_contexts WHERE shared_contexts.id = unanswered_sends.context) ORDER BY sent DESC LIMIT $3`,
		c.caller, time.Now().Add(-c.owners.lifetimes.Load().TTL).UnixMilli(), maxUnanswered)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStorage, err)
	}
	return nil
}

// complete returns the tasks that are now the caller's. It comes after the last page, since any page may show a context to be shared.
func (a *adoption) complete(ctx context.Context) ([]a2a.ListedTask, error) {
	c := a.ownership
	if len(a.orphans) == 0 {
		return nil, nil
	}
	slices.SortFunc(a.orphans, newestFirst)
	refs := make([]ref, len(a.orphans))
	for i, task := range a.orphans {
		refs[i] = c.context(task.ContextID)
	}
	contexts, err := c.lookUp(ctx, refs)
	if err == nil {
		err = a.readSends(ctx) // as they are after all the pages
	}
	if err != nil {
		return nil, err
	}
	var rows []row
	for i, task := range a.orphans {
		in := contexts[i]
		if in.owner != c.caller {
			continue
		}
		if used, err := a.useSend(in.id, task); err != nil {
			return nil, err
		} else if used {
			rows = append(rows, row{id: c.TaskKey(task.ID), owner: c.caller, context: in.id, stamp: finishStamp(task.Finished)})
		}
	}
	stored, err := c.owners.store(rows)
	return slices.DeleteFunc(a.orphans, func(task a2a.ListedTask) bool { return stored[c.TaskKey(task.ID)].owner != c.caller }), err
}

// useSend removes the latest send that may have made the task, and reports whether there was one. Of two lists at once, one gets it.
func (a *adoption) useSend(key string, task a2a.ListedTask) (bool, error) {
	sends := a.sends[key]
	i := slices.IndexFunc(sends, func(send unansweredSend) bool { return send.mayHaveMade(task) })
	// Without a time, nothing tells the caller's tasks from older ones, if there are more tasks than sends.
	if i < 0 || task.Updated.IsZero() && a.unowned[key] > len(sends) {
		return false, nil
	}
	removed, err := a.ownership.owners.db.Exec(a.ownership.background(), `DELETE FROM unanswered_sends WHERE id = $1`, sends[i].id)
	if err != nil {
		return false, fmt.Errorf("%w: %w", ErrStorage, err)
	}
	a.sends[key] = slices.Delete(sends, i, i+1)
	a.unowned[key]--
	return removed == 1, nil
}
