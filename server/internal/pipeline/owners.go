package pipeline

import (
	"bytes"
	"errors"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

func (c *call) findOwners() (err error) {
	c.agentIsAvailable() // its card may show that it has an alias
	c.ownership, err = c.Tasks.FindAt(c.ctx, c.tasksOf(c.Agent), c.caller.Owners(), c.parsed)
	return ownerFailure(err)
}

func (x *Exchange) tasksOf(agent *agents.Agent) tasks.Agent {
	id := agent.Config.ID()
	return tasks.Agent{ID: id, Names: x.Agents.Aliases(id), SharedContexts: agent.Config.SharedContexts}
}

// takeContext makes a new context the caller's. It asks the policy again if another caller took it first.
func (c *call) takeContext() error {
	before := c.ownership.Context()
	if err := c.ownership.TakeContext(); err != nil {
		return ownerFailure(err)
	}
	if after := c.ownership.Context(); after != before && after == tasks.Other {
		return c.decide()
	}
	return nil
}

// learnOwners stores the owner of the ids in an answer or an event, and charges its cost, before the caller sees it.
func (c *call) learnOwners(out *output) error {
	switch {
	case out.failed(), out.kind == anEvent && !isObject(out.body): // no client finds an id in anything else
		return nil
	case c.listsOwnTasks(): // the listing has learned from each page
		return nil
	case !c.parsed.Operation.ShowsTasks():
		c.learnFinishes(out.body)
		return nil
	}
	subject, err := c.subjectOf(out)
	if err != nil {
		return err
	}
	c.noteTask(subject.TaskID, subject.ContextID)
	if c.sawLastEvent = subject.Finished || subject.EndsTurn; subject.HasCost {
		c.work.Charge(c.ctx, subject.Cost)
	}
	if err := c.learn(subject); err != nil || c.hook == nil || subject.TaskID == "" {
		return err
	}
	return c.Relay.Bind(c.ctx, c.hook, c.ownership.TaskKey(subject.TaskID))
}

func (c *call) subjectOf(out *output) (a2a.Subject, error) {
	if out.kind == anEvent {
		return c.subjects.Of(c.parsed, out.body)
	}
	return c.parsed.SubjectOf(out.body)
}

func isObject(data []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) }

// learnFinishes reads the answers that make nobody an owner: an unfiltered list, and an extra method's. They pass even if they cannot be read.
func (c *call) learnFinishes(answer []byte) {
	switch {
	case c.parsed.Operation == a2a.ListTasks:
		if list, _ := c.parsed.ReadTaskList(answer); list != nil {
			c.ownership.NoteFinishes(c.ctx, list.Tasks)
		}
	case c.parsed.Extra:
		// It may echo whatever it was sent, so only a task whose owner was checked counts.
		subject, _ := c.parsed.SubjectOf(answer)
		if subject.Finished && slices.Contains(c.parsed.Mentions(), a2a.Mention{ID: subject.TaskID}) {
			c.ownership.NoteFinishes(c.ctx, []a2a.ListedTask{{ID: subject.TaskID, Finished: true}})
		}
	}
}

func ownerFailure(err error) error {
	if errors.Is(err, tasks.ErrStorage) {
		return refusal.Caused(refusal.StorageUnavailable, err)
	}
	return err
}
