package tasks

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
)

// How a task or a context stands to the caller.
const (
	Own     = "own"
	Other   = "other"
	Unknown = "unknown"
)

var (
	// ErrStorage wraps a failure to read or store an owner.
	ErrStorage = errors.New("the owner of a task cannot be established")
	// ErrTaken reports an answer that names another caller's task or context.
	ErrTaken = errors.New("the agent answered with a task or context id that belongs to another caller")
)

// Claim is one call's standing with the tasks and contexts of one agent and tenant.
type Claim struct {
	// SeesAll is set for a caller that policy lets see everyone's tasks.
	SeesAll bool

	owners *Owners
	agent  string
	call   *a2a.Call
	caller string

	tasks        []string
	taskOwner    string // of the call's own task, or ""
	contextOwner string
	learned      a2a.Subject
}

// Find looks up the owners of all that call names. The owner is the caller's auth.Caller.Owner.
func (o *Owners) Find(ctx context.Context, agent, owner string, call *a2a.Call) (*Claim, error) {
	c := &Claim{owners: o, agent: agent, call: call, caller: digest(owner)}
	var ids []string
	if call.TaskID != "" || call.Operation.NeedsTask() {
		ids = append(ids, c.TaskKey(call.TaskID))
	}
	for _, id := range call.ReferenceTaskIDs {
		ids = append(ids, c.TaskKey(id))
	}
	if len(ids) > 0 {
		rows, err := o.find(ctx, false, ids)
		if err != nil {
			return nil, err
		}
		for _, id := range ids {
			c.tasks = append(c.tasks, c.standing(rows[id].owner))
		}
		slices.Sort(c.tasks)
		c.tasks, c.taskOwner = slices.Compact(c.tasks), rows[c.TaskKey(call.TaskID)].owner
	}
	if call.ContextID != "" {
		id := c.contextKey(call.ContextID)
		rows, err := o.find(ctx, true, []string{id})
		if err != nil {
			return nil, err
		}
		c.contextOwner = rows[id].owner
	}
	return c, nil
}

// TaskKey is the name under which the task id of this agent and tenant is stored.
func (c *Claim) TaskKey(id string) string { return digest("task", c.agent, c.call.Tenant, id) }

func (c *Claim) contextKey(id string) string { return digest("context", c.agent, c.call.Tenant, id) }

func (c *Claim) standing(owner string) string {
	switch owner {
	case "":
		return Unknown
	case c.caller:
		return Own
	default:
		return Other
	}
}

// Tasks says how the tasks that the call names stand to the caller, each word once.
func (c *Claim) Tasks() []string { return c.tasks }

// Context says how the call's context stands to the caller, or is "" if it names none.
func (c *Claim) Context() string {
	if c.call.ContextID == "" {
		return ""
	}
	return c.standing(c.contextOwner)
}

// TakeContext makes a new context that a message names the caller's. If
// another caller was quicker, Context says so afterwards.
func (c *Claim) TakeContext() error {
	// A task from before the gateway gives nobody a title to its context.
	if c.Context() != Unknown || !c.call.Operation.SendsMessage() || c.call.TaskID != "" && c.taskOwner != c.caller {
		return nil
	}
	id := c.contextKey(c.call.ContextID)
	stored, err := c.owners.store([]row{{id: id, owner: c.caller, isContext: true, stamp: time.Now().UnixMilli()}})
	c.contextOwner = stored[id].owner
	return err
}

// Learn stores the owner of what an answer or an event is about. The caller
// may see the answer only after that, and only if there is no error.
func (c *Claim) Learn(subject a2a.Subject) error {
	if subject == c.learned { // as most events of a stream are
		return nil
	}
	owner := c.caller
	if subject.TaskID != "" && subject.TaskID == c.call.TaskID {
		if owner = c.taskOwner; owner == "" {
			return nil // being let at a task that has no owner does not make it the caller's
		}
	}
	var pending []row
	for _, wanted := range c.rowsOf(subject, owner) {
		if known, ok := c.owners.cached(wanted.id); !ok || known.owner != owner || c.owners.isNews(wanted, known) {
			pending = append(pending, wanted)
		}
	}
	if len(pending) > 0 {
		stored, err := c.owners.store(pending)
		if err != nil {
			return err
		}
		if !c.SeesAll && slices.ContainsFunc(pending, func(r row) bool { return stored[r.id].owner != owner }) {
			return ErrTaken
		}
	}
	c.learned = subject
	return nil
}

func (c *Claim) rowsOf(subject a2a.Subject, owner string) []row {
	now := time.Now().UnixMilli()
	rows := make([]row, 0, 2)
	task := row{owner: owner}
	if subject.ContextID != "" {
		task.context = c.contextKey(subject.ContextID)
		// A task may outlive its context, and must stay readable if that has since gone to another.
		if c.call.Operation.SendsMessage() {
			rows = append(rows, row{id: task.context, owner: owner, isContext: true, stamp: now})
		}
	}
	if subject.TaskID != "" {
		task.id = c.TaskKey(subject.TaskID)
		if subject.Finished {
			task.stamp = now
		}
		rows = append(rows, task)
	}
	return rows
}

// isNews reports whether wanted is worth a write, given the same owner's row as it is known.
func (o *Owners) isNews(wanted, known row) bool {
	if wanted.isContext {
		return wanted.stamp-known.stamp > o.lifetimes.Load().ContextTTL.Milliseconds()/touchShare
	}
	return wanted.stamp != 0 && known.stamp == 0
}
