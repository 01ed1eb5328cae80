package agents

import (
	"context"
	"fmt"

	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
)

// loggedFields is how many changed fields a log line names.
const loggedFields = 20

// Status is what an operator sees of an agent.
type Status struct {
	Healthy bool `json:"healthy"`
	// Problem says why the agent is unhealthy, or why a healthy one shows no card. It may name the agent's address.
	Problem string `json:"problem,omitempty"`
	// Digest and Verification are the accepted card's, and empty before there is one.
	Digest       string             `json:"digest,omitempty"`
	Verification cards.Verification `json:"verification,omitzero"`
	Pending      *cards.Pending     `json:"pending,omitempty"`
}

// Status reports on the agent without contacting it.
func (a *Agent) Status() Status {
	status := Status{Healthy: a.Healthy(), Pending: a.pin.Pending()}
	accepted := a.pin.Accepted()
	if accepted != nil {
		status.Digest, status.Verification = accepted.Digest(), accepted.Verification
	}
	switch problem := a.state.Load().problem; {
	case status.Healthy && problem != nil:
		status.Problem = "health_check is off, so calls go on without its card: " + problem.Error()
	case status.Healthy && a.showsAnotherCard():
		status.Problem = "it shows another card than the accepted one"
	case status.Healthy:
	case a.pool != nil:
		status.Problem = a.pool.problem()
	case problem != nil:
		status.Problem = problem.Error()
	case a.isEjected():
		status.Problem = "a call could not connect to it"
	case accepted != nil && !a.acceptedIsAdmitted():
		status.Problem = "card_signature.require is set, and the accepted card has no trusted signature"
	default:
		status.Problem = "the agent has not answered yet"
	}
	return status
}

// Accepted returns the card that is in force, or nil before the first.
func (a *Agent) Accepted() *cards.VerifiedCard { return a.pin.Accepted() }

// Approve puts the pending card with this digest in force. It fails with
// cards.ErrNothingPending, or cards.ErrSuperseded if another card is pending by now.
func (a *Agent) Approve(ctx context.Context, digest string) error {
	if err := a.pin.Approve(ctx, digest); err != nil {
		return err
	}
	a.log.Info("agent_card_change_approved", "digest", digest)
	return nil
}

// Reject discards the pending card with this digest for good. It fails as Approve does.
func (a *Agent) Reject(ctx context.Context, digest string) error {
	if err := a.pin.Reject(ctx, digest); err != nil {
		return err
	}
	a.log.Info("agent_card_change_rejected", "digest", digest)
	return nil
}

// observe applies card_change_policy to the card that the agent shows.
func (a *Agent) observe(ctx context.Context, shown *cards.VerifiedCard) error {
	if a.member != nil {
		return a.observeInstance(ctx, shown)
	}
	outcome, changes, err := a.pin.Observe(ctx, shown, a.Config.CardChangePolicy == config.CardChangeAuto)
	a.logCard(outcome, shown, changes)
	return err
}

func (a *Agent) logCard(outcome cards.Outcome, shown *cards.VerifiedCard, changes cards.Diff) {
	policy := a.Config.CardChangePolicy
	var fields []string
	for _, change := range changes[:min(len(changes), loggedFields)] {
		fields = append(fields, fmt.Sprintf("%.200s", change.Field))
	}
	details := []any{"policy", policy, "changes", len(changes), "critical", changes.Critical(), "fields", fields, "digest", shown.Digest()}
	switch outcome {
	case cards.Pinned:
		a.log.Info("agent_card_pinned", "trust", shown.Verification.Trust, "digest", shown.Digest())
	case cards.Applied:
		a.log.Info("agent_card_updated", details...)
	case cards.Held:
		a.log.Warn("agent_card_change_detected", details...)
	case cards.Withdrawn:
		a.log.Info("agent_card_change_withdrawn")
	case cards.Unchanged:
	}
}
