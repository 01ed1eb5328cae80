package pipeline

import (
	"context"
	"errors"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/internal/affinity"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

// mostHints bounds the referenced and mentioned ids that are looked up to place one call.
const mostHints = 16

// instanceState is what a call keeps of the agent's instance that serves it. It stays empty for an agent with one URL.
type instanceState struct {
	at *agents.Agent
	// counted is set while the call is in flight there.
	counted bool
	// movable is set if any instance could serve the call. Tried are those that could not be reached.
	movable bool
	tried   []*agents.Agent
	// merges is set for a list that needs every instance.
	merges bool
	// newContext is the key of the context that this call has bound, and takes along if it moves.
	newContext string
	// bound is the last subject whose bindings are stored.
	bound a2a.Subject
}

// hasAffinity reports whether the agent has several instances, each with tasks of its own.
func hasAffinity(agent *agents.Agent) bool { return agent.Instances() != nil && agent.Config.Affinity }

func isDown(instance *agents.Agent) bool { return !instance.Healthy() }

func (c *call) inOwnersTurn() context.Context { return fair.As(c.ctx, fair.Owners, c.caller.Owner) }

// chooseInstance sends a call to the instance that has what it names, and any other to the least busy.
func (c *call) chooseInstance() error {
	if c.Agent.Instances() == nil {
		return nil
	}
	if !c.Agent.Config.Affinity {
		return c.useLeastBusy()
	}
	if c.Affinity == nil {
		return refusal.Hinted(refusal.AgentUnavailable, "This gateway cannot remember instances. Set agents[].affinity to false, or give the agent one url")
	}
	contextKey := c.ownership.ContextKey(c.parsed.ContextID)
	holder, contextAt, err := c.findHolder(contextKey)
	switch {
	case err != nil:
	// A context that has moved has tasks on several instances, so its own is enough only while another is down.
	case c.parsed.Operation == a2a.ListTasks && (holder == nil || !slices.ContainsFunc(c.Agent.Instances(), isDown)):
		c.instance.merges = true
	case holder != nil:
		err = c.useHolder(holder)
	default:
		err = c.useLeastBusy()
	}
	if err != nil || contextKey == "" || c.parsed.TaskID != "" || !c.parsed.Operation.SendsMessage() || c.Agent.Instance(contextAt) != nil {
		return err
	}
	return c.bindContext(contextKey, contextAt)
}

// findHolder returns the instance that has the call's task, or else its context, or else a task that it refers to.
// ContextAt is the id of the instance that the context is bound to, which may be gone, or "".
func (c *call) findHolder(contextKey string) (holder *agents.Agent, contextAt string, _ error) {
	var keys []string
	if c.parsed.TaskID != "" {
		keys = append(keys, c.ownership.TaskKey(c.parsed.TaskID))
	} else if keys = c.hintKeys(); contextKey != "" {
		keys = append([]string{contextKey}, keys...)
	}
	if len(keys) == 0 {
		return nil, "", nil
	}
	bound, err := c.Affinity.Find(c.inOwnersTurn(), keys...)
	if err != nil {
		return nil, "", refusal.OfStorage(err)
	}
	contextAt = bound[contextKey]
	// What has no binding is from before the agent had several instances.
	switch {
	case c.parsed.TaskID != "" && bound[keys[0]] == "":
		return c.Agent.Original(), "", nil
	case c.parsed.TaskID != "" && c.Agent.Instance(bound[keys[0]]) == nil:
		return nil, "", refusal.Hinted(refusal.AgentUnavailable, "Start a new task: the instance that has this one is no longer in agents[].urls")
	case contextKey != "" && contextAt == "" && c.parsed.Operation.SendsMessage() && c.parsed.TaskID == "" && c.ownership.Context() != tasks.Unknown:
		return c.Agent.Original(), "", nil
	}
	for _, key := range keys {
		if holder = c.Agent.Instance(bound[key]); holder != nil {
			return holder, contextAt, nil
		}
	}
	for _, key := range keys {
		if key != contextKey && bound[key] == "" {
			return c.Agent.Original(), contextAt, nil
		}
	}
	return nil, contextAt, nil
}

// hintKeys names the tasks that a message refers to, and what the free-form params of an extra method mention.
func (c *call) hintKeys() (keys []string) {
	for _, id := range c.parsed.ReferenceTaskIDs[:min(len(c.parsed.ReferenceTaskIDs), mostHints)] {
		keys = append(keys, c.ownership.TaskKey(id))
	}
	if !c.parsed.Extra {
		return keys
	}
	for _, mention := range c.parsed.Mentions()[:min(len(c.parsed.Mentions()), mostHints)] {
		if !mention.IsContext {
			keys = append(keys, c.ownership.TaskKey(mention.ID))
		} else if key := c.ownership.ContextKey(mention.ID); key != "" {
			keys = append(keys, key)
		}
	}
	return keys
}

// bindContext gives a context that has no instance to the call's. If another call was quicker, this one follows it.
// From is the instance that the context leaves, or "".
func (c *call) bindContext(key, from string) (err error) {
	ours := c.instance.at.InstanceID()
	stored := affinity.Bindings{}
	if from == "" {
		stored, err = c.Affinity.Bind(affinity.Bindings{key: ours})
	} else {
		stored[key], err = c.Affinity.Move(c.inOwnersTurn(), key, from, ours)
	}
	if err != nil {
		return refusal.OfStorage(err)
	}
	if stored[key] == ours {
		c.instance.newContext = key
		return nil
	}
	return c.useHolder(c.Agent.Instance(stored[key]))
}

func (c *call) useLeastBusy() error {
	c.leaveInstance()
	picked := c.Agent.Pick(c.instance.tried)
	if picked == nil {
		return refusal.New(refusal.AgentUnavailable)
	}
	c.instance.at, c.instance.counted, c.instance.movable = picked, true, true
	return nil
}

// useHolder fixes the call to an instance. That is nil if only another replica's configuration has it.
func (c *call) useHolder(holder *agents.Agent) error {
	c.leaveInstance()
	if holder == nil || !holder.Available(c.ctx) {
		return c.holderDown(nil)
	}
	holder.Acquire()
	c.instance.at, c.instance.counted, c.instance.movable = holder, true, false
	return nil
}

func (c *call) holderDown(cause error) error {
	refused := refusal.From(refusal.New(refusal.AgentUnavailable))
	refused.Cause, refused.Hint = cause, "The agent's instance that has this task or context is down. Try again later, or start anew in another context"
	if c.instance.merges {
		refused.Hint = "One of the agent's instances is down, and the list would lack its tasks. Try again later, or narrow the list with contextId"
	}
	return refused
}

func (c *call) leaveInstance() {
	if c.instance.counted {
		c.instance.counted = false
		c.instance.at.Release()
	}
}

// sendToInstance goes on to the next instance for as long as none can have seen the call.
func (c *call) sendToInstance(ctx context.Context, sent *a2a.Call) (*upstream.Response, error) {
	for held, from := c.Memory.Bytes(), ""; ; c.Memory.ShrinkTo(held) {
		at := c.instance.at
		if err := c.bindHook(from); err != nil {
			return nil, &upstream.UnsentError{Refusal: err}
		}
		resp, err := c.sendTo(ctx, at, sent)
		unsent, ok := errors.AsType[*upstream.UnsentError](err)
		if !ok || refusal.From(unsent.Refusal).Reason != refusal.AgentUnavailable {
			return resp, err
		}
		if !c.instance.movable {
			return nil, &upstream.UnsentError{Refusal: c.holderDown(refusal.From(unsent.Refusal).Cause)}
		}
		if c.instance.tried, from = append(c.instance.tried, at), at.InstanceID(); c.useLeastBusy() != nil {
			return nil, err
		}
		if key := c.instance.newContext; key != "" {
			if err := c.bindContext(key, from); err != nil {
				return nil, &upstream.UnsentError{Refusal: err}
			}
		}
	}
}
