package pipeline

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// recheckTimeout bounds the lookup of one call's credential.
const recheckTimeout = 5 * time.Second

// rechecked is what is kept of an open call to judge it again. It shares nothing that the call goes on to change.
type rechecked struct {
	latest  *Latest
	holder  inflight.Holder
	agentID string
	endUser string
	parsed  a2a.Call
	target  a2a.Version
	input   policy.Input
	// callers returns whom the front end would take for the caller now. It is nil if the credential tells.
	callers func(context.Context) ([]*auth.Caller, error)

	// allowedUnder is what last allowed the call, for the caller and the agent of input.
	allowedUnder generation
}

// recheck returns the check of security.streams.recheck, or none.
func (c *call) recheck() inflight.Check {
	if !c.Config.Security.Streams.Recheck || c.Latest == nil || c.parsed.Operation == a2a.FetchCard {
		return inflight.Check{}
	}
	c.keepsContent = true
	r := &rechecked{
		latest: c.Latest, holder: c.holder, agentID: c.Agent.Config.ID(), endUser: c.Record.EndUser, parsed: *c.parsed, target: c.target.Version,
		input: *c.input, callers: c.CallersNow, allowedUnder: c.generation,
	}
	r.input.Request.Header, r.input.Request.Reserve = r.input.Request.Header.Clone(), nil
	return inflight.Check{Key: c.Record.RequestID, Run: r.run}
}

// run judges the call if the policy or its caller has changed. A fault of the gateway's own ends nothing, and the next round tries again.
func (r *rechecked) run() error {
	p := r.latest.pipeline.Load()
	if !p.Config.Security.Streams.Recheck || p.policy == nil {
		return nil
	}
	agent := p.Agents.Find(r.agentID)
	isNew := r.allowedUnder != p.generation || agent == nil || policy.AgentOf(&agent.Config) != r.input.Agent
	if !isNew && r.callers == nil && !r.input.Caller.IsOwn() { // only the gateway's own users can log out or change their role
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), recheckTimeout)
	defer cancel()
	memory, isShort := p.Inflight.Memory.Open(r.holder), false
	defer memory.Close()
	r.input.Request.Reserve = func(bytes int64) error {
		err := memory.Reserve(ctx, bytes)
		isShort = isShort || err != nil
		return err
	}
	err := Recover(func() error { return r.judge(ctx, p, agent, isNew) })
	if err == nil || isShort || refusal.From(err).Reason == refusal.StorageUnavailable || ctx.Err() != nil {
		return nil
	}
	refused := *refusal.From(err)
	refused.Hint = "The call was ended, because it would now be refused. " + refused.Entry().Hint
	if denial, ok := errors.AsType[denialError](err); ok {
		return denialError{&refused, denial.decision, p.policy.Revision()}
	}
	return &refused
}

func (r *rechecked) judge(ctx context.Context, p *Pipeline, agent *agents.Agent, isNew bool) error {
	callers, err := r.findCallers(ctx, p)
	if err != nil {
		return err
	}
	if !isNew && slices.ContainsFunc(callers, func(now *auth.Caller) bool { return hasSameRights(now, r.input.Caller) }) {
		return nil
	}
	for _, caller := range callers {
		if err = r.decide(ctx, p, agent, caller); err == nil {
			r.allowedUnder, r.input.Caller, r.input.Agent = p.generation, caller, policy.AgentOf(&agent.Config)
			return nil
		}
	}
	return err
}

func hasSameRights(a, b *auth.Caller) bool {
	return a.Email == b.Email && reflect.DeepEqual([...][]string{a.Teams, a.Roles, a.Permissions}, [...][]string{b.Teams, b.Roles, b.Permissions})
}

// findCallers returns at least one, or a refusal. A token's expiry is left to security.streams.end_at_expiry.
func (r *rechecked) findCallers(ctx context.Context, p *Pipeline) ([]*auth.Caller, error) {
	before, settings := r.input.Caller, p.Config.Security.Auth
	switch {
	case r.callers != nil:
		return r.callers(ctx)
	case before.Anonymous() && settings.NeedsCredential():
		return nil, refusal.New(refusal.AuthRequired)
	case !before.Verified && !before.Anonymous() && settings.Verifies():
		return nil, refusal.New(refusal.AuthInvalid)
	case !before.Verified, settings.Mode == config.ModeNone:
		return []*auth.Caller{before}, nil
	}
	caller, err := p.auth.AgainIgnoringExpiry(ctx, before.Origin())
	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		return nil, refused
	}
	if err != nil {
		refused := refusal.Caused(refusal.AuthInvalid, err)
		if before.Scheme == auth.SchemeAPIKey {
			refused.Hint = checkKeyHint
		}
		return nil, refused
	}
	if r.endUser != "" {
		caller = caller.For(r.endUser)
	}
	if len(before.Chain) > 0 {
		caller = caller.Through(before.Chain)
	}
	return []*auth.Caller{caller}, nil
}

// decide asks the policy as the stages do, but skips approval and outside checkers.
func (r *rechecked) decide(ctx context.Context, p *Pipeline, agent *agents.Agent, caller *auth.Caller) error {
	if agent == nil || r.parsed.Extra && !slices.Contains(agent.Config.ExtraMethods, string(r.parsed.Operation)) {
		return refusal.Hinted(refusal.NotFound, "The agent, or this method of it, has been removed")
	}
	var decision policy.Decision
	for _, reading := range slices.Compact([]a2a.Operation{cmp.Or(r.parsed.OtherReading, r.parsed.Operation), r.parsed.Operation}) {
		parsed, input := r.parsed, r.input
		parsed.Operation = reading
		input.Request.SetCall(&parsed, r.target)
		input.Request.Protocol, input.Request.Time = r.input.Request.Protocol, time.Now()
		input.Caller, input.Agent, input.MayCall = caller, policy.AgentOf(&agent.Config), policy.MayCall(p.Config.Agents, caller.Chain, agent.Config.Name)
		var err error
		if decision, err = p.policy.Decide(ctx, &input); err != nil {
			return refusal.Caused(refusal.PolicyError, err)
		}
		if !decision.Allow {
			if decision.DecidedBy == policy.ByRego {
				decision.Detail = redactReasons(p.policy.Redaction(), decision.Detail)
			}
			return denialError{error: decision.Refusal(), decision: decision}
		}
	}
	return r.screen(decision.Content)
}

// screen refuses a call that a content rule would now deny.
func (r *rechecked) screen(plan *content.Plan) error {
	if plan == nil || plan.Requests == nil {
		return nil
	}
	if err := r.input.Request.Reserve(screenCost(r.parsed.Body)); err != nil {
		return err
	}
	result, _ := plan.Requests.Request(&r.parsed, func(string, []string) ([]int, error) { return nil, nil })
	if hit := result.Denial; hit != nil {
		refused := refusal.Hinted(refusal.ContentBlocked, "%s", whyDenied(hit))
		return denialError{error: refused, decision: policy.Decision{Rule: hit.Rule, DecidedBy: policy.ByContent, Detail: refused.Hint}}
	}
	return nil
}
