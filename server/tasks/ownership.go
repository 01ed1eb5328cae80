package tasks

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/fair"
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

// Ownership is how one call's caller relates to the tasks and contexts of one agent and tenant.
type Ownership struct {
	// SeesAll is set for a caller that policy lets see everyone's tasks.
	SeesAll bool

	owners *Owners
	agent  string
	names  []string // the agent and its aliases, the oldest first
	shared []string // contexts that nobody owns
	call   *a2a.Call
	// contextID is the call's, unless that is shared.
	contextID string
	caller    string
	former    []string // owners whose rows are the caller's too
	// foundUnder has the keys of the rows that were located, if the agent has aliases.
	foundUnder map[ref]string

	tasks        []string
	taskOwner    string // of the call's own task, or ""
	contextOwner string
	// hadContextAt is when the call's context was found to be the caller's already, or zero.
	hadContextAt time.Time
	// mentionsOthers is set if a free-form field names another caller's context.
	mentionsOthers bool

	answered bool
	learned  a2a.Subject
}

// Agent is whose tasks and contexts are meant.
type Agent struct {
	ID string
	// Names are its aliases and its ID, the oldest first.
	Names []string
	// SharedContexts are ids that it gives to every caller. They count as no context at all.
	SharedContexts []string
}

// Find is FindAt for an agent without aliases.
func (o *Owners) Find(ctx context.Context, agent, owner string, call *a2a.Call) (*Ownership, error) {
	return o.FindAt(ctx, Agent{ID: agent, Names: []string{agent}}, []string{owner}, call)
}

// FindAt looks up the owners of all that call names, under each of the agent's names. The owners are the caller's auth.Caller.Owners.
func (o *Owners) FindAt(ctx context.Context, agent Agent, owners []string, call *a2a.Call) (*Ownership, error) {
	c := &Ownership{owners: o, agent: agent.ID, names: agent.Names, shared: agent.SharedContexts, call: call, caller: ownerDigest(owners[0])}
	c.contextID = c.unlessShared(call.ContextID)
	for _, owner := range owners[1:] {
		c.former = append(c.former, ownerDigest(owner))
	}
	var refs []ref
	if call.TaskID != "" || call.Operation.NeedsTask() {
		refs = append(refs, c.task(call.TaskID))
	}
	for _, id := range call.ReferenceTaskIDs {
		refs = append(refs, c.task(id))
	}
	if c.contextID != "" {
		refs = append(refs, c.context(c.contextID))
	}
	named := len(refs)
	for _, mention := range call.Mentions() {
		if !mention.IsContext || c.unlessShared(mention.ID) != "" {
			refs = append(refs, ref{mention.Tenant, mention.ID, mention.IsContext})
		}
	}
	if len(refs) == 0 {
		return c, nil
	}
	rows, err := c.locate(c.inTurn(ctx), refs)
	if err != nil {
		return nil, err
	}
	for i, r := range refs {
		switch status := c.status(rows[i].owner); {
		case i >= named && status != Other: // what nobody owns need not be an id at all
		case i >= named && r.isContext:
			c.mentionsOthers = true
		case r.isContext:
			if c.contextOwner = rows[i].owner; status == Own {
				c.hadContextAt = time.Now()
			}
		default:
			if c.tasks = append(c.tasks, status); r == c.task(call.TaskID) {
				c.taskOwner = rows[i].owner
			}
		}
	}
	slices.Sort(c.tasks)
	c.tasks = slices.Compact(c.tasks)
	return c, nil
}

func (c *Ownership) unlessShared(contextID string) string {
	if slices.Contains(c.shared, contextID) {
		return ""
	}
	return contextID
}

// inTurn puts database work under ctx in the caller's fair queue.
func (c *Ownership) inTurn(ctx context.Context) context.Context {
	return fair.As(ctx, fair.Owners, c.caller)
}

// background is for what must be stored even if the caller has left.
func (c *Ownership) background() context.Context { return c.inTurn(c.owners.ctx) }

// through is between a caller's digest and that of the agent that has acted for it.
const through = "/"

func ownerDigest(owner string) string {
	if first, agent := auth.SplitOwner(owner); agent != "" {
		return digest(first) + through + digest(agent)
	}
	return digest(owner)
}

// isCaller gives a user what agents have made for them too, and an agent only what it has made itself.
func (c *Ownership) isCaller(owner string) bool {
	first, _, _ := strings.Cut(owner, through)
	return owner == c.caller || first == c.caller || slices.Contains(c.former, owner) || slices.Contains(c.former, first)
}

func (c *Ownership) status(owner string) string {
	switch {
	case owner == "":
		return Unknown
	case c.isCaller(owner):
		return Own
	default:
		return Other
	}
}

// Tasks says how the tasks that the call names stand to the caller, each word once.
func (c *Ownership) Tasks() []string { return c.tasks }

// Context says how the call's context stands to the caller, or is "" if it names none.
// It is Other too if a free-form field holds the id of another's.
func (c *Ownership) Context() string {
	switch {
	case c.mentionsOthers:
		return Other
	case c.contextID == "":
		return ""
	default:
		return c.status(c.contextOwner)
	}
}

// TakeContext makes a new context that a message names the caller's. If
// another caller was quicker, Context says so afterwards.
func (c *Ownership) TakeContext() error {
	if c.contextID == "" || !c.call.Operation.SendsMessage() {
		return nil
	}
	id := c.keyOf(c.context(c.contextID))
	// A task from before the gateway makes nobody the owner of its context.
	if c.contextOwner == "" && (c.call.TaskID == "" || c.isCaller(c.taskOwner)) {
		stored, err := c.owners.store([]row{{id: id, owner: c.caller, isContext: true, stamp: time.Now().UnixMilli()}})
		if err != nil {
			return err
		}
		c.contextOwner = stored[id].owner
	}
	if c.SeesAll && c.status(c.contextOwner) == Other && c.call.TaskID == "" {
		return c.noteShared(id)
	}
	return nil
}
