package gateway

import (
	"errors"

	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

func (x *exchange) findOwners() (err error) {
	x.claim, err = x.Tasks.Find(x.r.Context(), x.agent.Config.ID(), x.caller.Owner, x.call)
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
	return x.forward()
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

func ownerFailure(err error) error {
	if errors.Is(err, tasks.ErrStorage) {
		return refusal.Caused(refusal.StorageUnavailable, err)
	}
	return err
}
