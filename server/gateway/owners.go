package gateway

import (
	"errors"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

func (x *exchange) findOwners() (err error) {
	x.agentIsAvailable() // its card may show that it has an alias
	agent := x.agent.Config.ID()
	x.claim, err = x.Tasks.FindAmong(x.r.Context(), agent, x.Agents.Aliases(agent), x.caller.Owners(), x.call)
	return ownerFailure(err)
}

// forwardAsOwner stores what the call makes the caller's, and sends it to the agent.
func (x *exchange) forwardAsOwner() error {
	if err := x.claimContext(); err != nil {
		return err
	}
	if err := x.openHook(); err != nil {
		return err
	}
	keepInStep()
	err := x.forward()
	if x.forwarded && x.record.Status/100 != 4 { // a 5xx may be a proxy's, which gave up on the agent
		x.claim.NoteUnanswered()
	}
	return err
}

// claimContext asks the policy again if another caller took the new context first.
func (x *exchange) claimContext() error {
	before := x.claim.Context()
	if err := x.claim.TakeContext(); err != nil {
		return ownerFailure(err)
	}
	if after := x.claim.Context(); after != before && after == tasks.Other {
		return x.decide()
	}
	return nil
}

// learn stores the owner of the ids in an answer or an event, and charges its cost, before the caller sees it.
func (x *exchange) learn(answer []byte) error {
	if !x.call.Operation.ShowsTasks() {
		x.learnFinishes(answer)
		return nil
	}
	subject, err := x.call.SubjectOf(answer)
	if err != nil {
		return err
	}
	if subject.HasCost {
		x.share.Charge(x.r.Context(), subject.Cost)
	}
	if err := x.claim.Learn(subject); err != nil || x.hook == nil || subject.TaskID == "" {
		return ownerFailure(err)
	}
	return x.Relay.Bind(x.r.Context(), x.hook, x.claim.TaskKey(subject.TaskID))
}

// learnFinishes reads the answers that make nobody an owner: an unfiltered list, and an extra method's. They pass even if they cannot be read.
func (x *exchange) learnFinishes(answer []byte) {
	switch {
	case x.call.Operation == a2a.ListTasks:
		if list, _ := x.call.ReadTaskList(answer); list != nil {
			x.claim.NoteFinishes(x.r.Context(), list.Tasks)
		}
	case x.call.Extra:
		// It may echo whatever it was sent, so only a task whose owner was checked counts.
		subject, _ := x.call.SubjectOf(answer)
		if subject.Finished && slices.Contains(x.call.Mentions(), a2a.Mention{ID: subject.TaskID}) {
			x.claim.NoteFinishes(x.r.Context(), []a2a.ListedTask{{ID: subject.TaskID, Finished: true}})
		}
	}
}

func ownerFailure(err error) error {
	if errors.Is(err, tasks.ErrStorage) {
		return refusal.Caused(refusal.StorageUnavailable, err)
	}
	return err
}
