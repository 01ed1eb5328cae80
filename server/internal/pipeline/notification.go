package pipeline

import (
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
)

// FindHook returns the hook that a relay URL's secret names.
// It counts only guesses against an address, since one agent notifies for all its callers.
func (x *Exchange) FindHook(secret string) (*push.Hook, error) {
	turn := fair.Notifications
	if !x.Relay.Recognises(secret) {
		if err := x.LimitAddress(); err != nil {
			return nil, err
		}
		turn = fair.Strangers
	}
	hook, err := x.Relay.Find(fair.As(x.ctx, turn, limits.AddressKey(x.Client.Addr)), secret)
	if err != nil {
		return nil, err
	}
	if hook == nil {
		return nil, refusal.Hinted(refusal.NotFound, "Stop posting here: no push config has this URL")
	}
	x.NoteAgent(x.Agents.Find(hook.Agent()))
	return hook, x.refuseHook(x.ctx, x.engine(), hook)
}

// Notify passes what an agent posted to hook through the filters, and queues it for the caller's webhook.
func (x *Exchange) Notify(hook *push.Hook, mediaType string, body []byte) (err error) {
	if version := hook.Version(); version != "" {
		held := x.Memory.Bytes()
		if err := x.Borrow(protocol.TranslationCost(body)); err != nil {
			return err
		}
		if mediaType, body, err = protocol.TranslateNotification(mediaType, body, version); err != nil {
			return err
		}
		x.Memory.ShrinkTo(held + int64(len(body)))
	}
	plan, input, err := x.planNotification(hook)
	if err != nil {
		return err
	}
	if plan != nil {
		defer func(redaction *content.Rules) { err = redactCause(redaction, err) }(x.policy.Redaction())
		if err := x.Borrow(screenCost(body)); err != nil {
			return err
		}
	}
	return x.Relay.AcceptFiltered(x.ctx, hook, x.Agents.Aliases(hook.Agent()), mediaType, body, func(owners []string, held []byte) (push.Filtered, error) {
		if err := x.bindNotified(hook, owners, body); err != nil {
			return push.Filtered{Held: held}, err
		}
		return x.filterNotification(output{kind: aNotification, owners: owners, body: body}, plan, input, held)
	})
}

// planNotification asks the present policy, so that a new rule holds for old webhooks too. The plan is nil if nothing judges the content.
func (x *Exchange) planNotification(hook *push.Hook) (*content.Plan, *policy.Input, error) {
	if x.engine() == nil {
		return nil, nil, refusal.New(refusal.PolicyNotReady)
	}
	agent := policy.Agent{Name: hook.Agent()} // one that has been removed keeps the rules that name it
	if found := x.Agents.Find(hook.Agent()); found != nil {
		agent = policy.AgentOf(&found.Config)
	}
	plan, input, err := x.policy.PlanNotification(x.ctx, agent, hook.Facts())
	if err != nil {
		return nil, nil, refusal.Caused(refusal.PolicyError, err)
	}
	return plan, input, nil
}

// filterNotification continues from the text that the hook has held back, since one value may be split between two notifications.
func (x *Exchange) filterNotification(out output, plan *content.Plan, input *policy.Input, held []byte) (filtered push.Filtered, err error) {
	filtered.Held = held
	if plan != nil || held != nil {
		out.screen = &answerScreen{checkers: x.Checkers, operation: a2a.Subscribe}
	}
	if plan != nil {
		if out.screen.rules = plan.Answers; plan.JudgesAnswers {
			out.screen.input = input
		}
	}
	if held != nil || plan != nil && plan.Answers != nil {
		if out.screen.stream, err = out.screen.rules.Notifications(held); err != nil {
			return filtered, refusal.OfStorage(err)
		}
	}
	err = x.runFilters(&out)
	if out.screen != nil && out.screen.stream != nil { // even if it is withheld, or the next would be joined to the one before
		filtered.Held = out.screen.stream.State()
	}
	if err != nil {
		return filtered, err
	}
	for _, release := range out.releases {
		filtered.Bodies = append(filtered.Bodies, protocol.NotificationLike(out.body, eventOf(release)))
	}
	filtered.Bodies = append(filtered.Bodies, out.body)
	return filtered, nil
}

// webhookFacts is what a later policy needs to know of the call that registers a webhook.
func (c *call) webhookFacts() []byte {
	if c.engine() == nil {
		return nil // so every rule applies
	}
	return c.policy.WebhookFacts(c.input, &c.decision)
}

// notificationsStart is the state of a webhook that gets all of its task's text, from the start. Any other starts with none.
func (c *call) notificationsStart() []byte {
	plan := c.decision.Content
	if plan == nil || plan.Answers == nil || c.parsed.TaskID != "" {
		return nil
	}
	return plan.Answers.NewStream(a2a.Stream, false).State()
}
