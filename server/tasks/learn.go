package tasks

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
)

// Learn stores the owner of what an answer or an event is about. The caller
// may see the answer only after that, and only if there is no error.
func (c *Ownership) Learn(subject a2a.Subject) error {
	if subject.ContextID = c.unlessShared(subject.ContextID); subject == c.learned { // as most events of a stream are
		c.answered = true
		return nil
	}
	owner := c.caller
	if subject.TaskID != "" && subject.TaskID == c.call.TaskID && !c.isCaller(c.taskOwner) {
		if owner = c.taskOwner; owner == "" {
			c.answered = true
			return nil // being let at a task that has no owner does not make it the caller's
		}
	}
	var located []row
	if len(c.names) > 1 || len(c.former) > 0 || c.caller != cmp.Or(c.taskOwner, c.caller) || c.caller != cmp.Or(c.contextOwner, c.caller) {
		// A stream may name any number of ids, so only the last are kept.
		maps.DeleteFunc(c.foundUnder, func(r ref, _ string) bool { return r.id != c.call.TaskID && r.id != c.contextID })
		var err error
		if located, err = c.locate(c.background(), []ref{c.task(subject.TaskID), c.context(subject.ContextID)}); err != nil {
			return err
		}
	}
	var pending []row
	for _, wanted := range c.rowsOf(subject, owner) {
		for _, found := range located {
			if found.id == wanted.id && owner == c.caller && c.isCaller(found.owner) {
				wanted.owner = found.owner // a row's owner never changes
			}
		}
		if known, ok := c.owners.cached(wanted.id); !ok || known.owner != wanted.owner || c.owners.isNews(wanted, known) {
			pending = append(pending, wanted)
		}
	}
	stored, err := c.owners.store(pending)
	if err != nil {
		return err
	}
	c.answered = true
	taken := slices.DeleteFunc(pending, func(r row) bool { return stored[r.id].owner == r.owner })
	if len(taken) > 0 && taken[0].isContext {
		if err := c.noteShared(taken[0].id); err != nil {
			return err
		}
	}
	switch {
	case len(taken) == 0 || c.SeesAll:
		c.learned = subject
		return nil
	case taken[0].isContext:
		return fmt.Errorf("%w: if it gives the context %.64q to every caller, and keeps nothing private there, list that in agents[].shared_contexts",
			ErrTaken, subject.ContextID)
	default:
		return ErrTaken
	}
}

// rowsOf has the context's row first.
func (c *Ownership) rowsOf(subject a2a.Subject, owner string) []row {
	rows := make([]row, 0, 2)
	task := row{owner: owner, stamp: finishStamp(subject.Finished)}
	if subject.ContextID != "" {
		task.context = c.keyOf(c.context(subject.ContextID))
		// A task may outlive its context, and must stay readable if that has since gone to another.
		if c.call.Operation.SendsMessage() {
			rows = append(rows, row{id: task.context, owner: owner, isContext: true, stamp: time.Now().UnixMilli()})
		}
	}
	if subject.TaskID != "" {
		task.id = c.TaskKey(subject.TaskID)
		rows = append(rows, task)
	}
	return rows
}

func finishStamp(finished bool) int64 {
	if finished {
		return time.Now().UnixMilli()
	}
	return 0
}

// isNews reports whether wanted is worth a write, given the same owner's row as it is known.
func (o *Owners) isNews(wanted, known row) bool {
	if wanted.isContext {
		return wanted.stamp-known.stamp > o.lifetimes.Load().ContextTTL.Milliseconds()/touchShare
	}
	return wanted.stamp != 0 && known.stamp == 0
}
