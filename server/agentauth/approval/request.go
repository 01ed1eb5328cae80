package approval

import (
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

// findRequest returns the request under the form's code, if it is this person's to resolve. Each try counts as a guess.
func (p *Pages) findRequest(v *pageRequest) (*Summary, error) {
	ctx := v.R.Context()
	for _, guesser := range []string{v.user(), limits.AddressKey(v.Address())} {
		if err := v.Limit("agent_auth.rate_limit.user_codes", p.whole.AgentAuth.RateLimit.UserCodes, guesser); err != nil {
			return nil, err
		}
	}
	agent, err := p.ledger.Waiting(ctx, v.userCode())
	if err != nil {
		return nil, err
	}
	host, err := p.ledger.Host(ctx, agent.HostID)
	switch v.Record.ResourceID = agent.ID; {
	case err != nil:
		return nil, err
	case host == nil, agent.Mode == ledger.Delegated && host.UserID != "" && host.UserID != v.user():
		return nil, ledger.UnknownCode()
	case agent.Mode == ledger.Autonomous && !v.person.Admin:
		return nil, refusal.Hinted(refusal.Forbidden, "This agent would act on its own, so an admin must approve it")
	case agent.Mode == ledger.Autonomous:
		return Summarize(host, agent, p.catalog.Of(v.Agents()), nil), nil
	}
	callers, err := p.people.CallersOf(ctx, &v.person.User)
	return Summarize(host, agent, p.catalog.Of(v.Agents()), func(capability *catalog.Capability) bool {
		return v.FirstAllowed(callers, capability.Agent, a2a.Send) != nil
	}), err
}

func (p *Pages) showRequest(v *pageRequest) error {
	if !v.form.Has("code") {
		return p.show(v, "code", nil)
	}
	if !v.isFresh() {
		return p.askToSignIn(v, Path)
	}
	summary, err := p.findRequest(v)
	if err != nil {
		return err
	}
	page := struct {
		*Summary
		Passkey *ceremony // nil if the person has none
	}{Summary: summary}
	if page.Passkey, err = p.beginAssertion(v, summary.UserCode); err != nil {
		return err
	}
	return p.show(v, "request", page)
}

func (p *Pages) resolve(v *pageRequest) error {
	summary, err := p.findRequest(v)
	if err != nil {
		return err
	}
	verdict, done := ledger.Verdict{}, notice{"Denied", "Nothing was granted. You can close this page."}
	usePasskey := func(*ledger.Tx) error { return nil }
	if v.form.Get("decision") == "approve" {
		chosen := slices.DeleteFunc(summary.Asks, func(ask Ask) bool { return ask.Unavailable || !slices.Contains(v.form["capability"], ask.Name) })
		if !v.isFresh() {
			return staleSignIn()
		}
		if slices.ContainsFunc(chosen, Ask.NeedsPasskey) {
			if usePasskey, err = p.checkAssertion(v, summary.UserCode); err != nil {
				return err
			}
		}
		verdict = ledger.Verdict{UserID: v.user(), UserGeneration: v.person.Generation, Approves: func(grant ledger.Grant) bool {
			return slices.ContainsFunc(chosen, func(ask Ask) bool { return ask.Name == grant.Capability })
		}}
		done = notice{"Approved", "The agent has what you ticked. You can take it back at any time, under Connected apps."}
	}
	err = p.ledger.Change(v.R.Context(), v.user(), func(tx *ledger.Tx) error {
		if err := usePasskey(tx); err != nil {
			return err
		}
		_, err := tx.Resolve(summary.UserCode, verdict)
		return err
	})
	if err != nil {
		return err
	}
	return p.show(v, "notice", done)
}

func staleSignIn() error {
	return refusal.Hinted(refusal.Forbidden, "This needs a sign-in from the last five minutes. Go back, and reload the page")
}
