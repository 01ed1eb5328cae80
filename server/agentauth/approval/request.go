package approval

import (
	"net/http"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

// findRequest returns the request under the form's code, if it is this person's to resolve. Each try counts as a guess.
func (p *Pages) findRequest(v *pageRequest) (*Summary, error) {
	ctx := v.R.Context()
	for _, guesser := range []string{v.user(), limits.AddressKey(v.Address())} {
		if err := v.Limit("agent_auth.rate_limit.user_codes", p.root.AgentAuth.RateLimit.UserCodes, guesser); err != nil {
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

func (p *Pages) askForCode(v *pageRequest) error { return p.show(v, "code", nil) }

func (p *Pages) showRequest(v *pageRequest) error {
	if !v.form.Has("code") {
		return p.askForCode(v)
	}
	if !v.isFresh() {
		return p.askToSignIn(v, Path)
	}
	summary, err := p.findRequest(v)
	if err != nil {
		return v.refuseOn(err, p.askForCode)
	}
	return p.showSummary(v, summary)
}

type requestPage struct {
	*Summary
	Passkey *ceremony // nil if the person has none
	Ticked  map[string]bool
}

func (p *Pages) showSummary(v *pageRequest, summary *Summary) (err error) {
	page := requestPage{Summary: summary, Ticked: map[string]bool{}}
	for _, ask := range summary.Asks {
		if page.Ticked[ask.Name] = ask.Risk != config.RiskHigh; v.R.Method == http.MethodPost {
			page.Ticked[ask.Name] = v.hasTicked(ask)
		}
	}
	if page.Passkey, err = p.beginAssertion(v, summary.UserCode); err != nil {
		return err
	}
	return p.show(v, "request", page)
}

func (v *pageRequest) hasTicked(ask Ask) bool {
	return !ask.Unavailable && slices.Contains(v.form["capability"], ask.Name)
}

func (p *Pages) resolve(v *pageRequest) (done *notice, _ error) {
	summary, err := p.findRequest(v)
	if err != nil {
		return nil, v.refuseOn(err, p.askForCode)
	}
	switch v.form.Get("decision") {
	case "approve":
		if !v.isFresh() {
			return nil, p.signInAgain(v, Path, staleSignIn())
		}
		done, err = p.approve(v, summary)
	case "deny":
		done = &notice{Title: "Denied", Text: "Nothing was granted. You can close this page."}
		err = p.ledger.Change(v.R.Context(), v.user(), func(tx *ledger.Tx) error {
			_, err := tx.Resolve(summary.UserCode, ledger.Verdict{})
			return err
		})
	default:
		err = refusal.Hinted(refusal.InvalidRequest, "Use one of the page's buttons")
	}
	if err != nil {
		return nil, v.refuseOn(err, func(v *pageRequest) error { return p.showSummary(v, summary) })
	}
	return done, nil
}

func (p *Pages) approve(v *pageRequest, summary *Summary) (_ *notice, err error) {
	chosen := slices.DeleteFunc(slices.Clone(summary.Asks), func(ask Ask) bool { return !v.hasTicked(ask) })
	usePasskey := func(*ledger.Tx) error { return nil }
	if slices.ContainsFunc(chosen, Ask.NeedsPasskey) {
		if usePasskey, err = p.checkAssertion(v, summary.UserCode); err != nil {
			return nil, err
		}
	}
	verdict := ledger.Verdict{UserID: v.user(), UserGeneration: v.person.Generation, Approves: func(grant ledger.Grant) bool {
		return slices.ContainsFunc(chosen, func(ask Ask) bool { return ask.Name == grant.Capability })
	}}
	return p.approved(summary, len(chosen)), p.ledger.Change(v.R.Context(), v.user(), func(tx *ledger.Tx) error {
		if err := usePasskey(tx); err != nil {
			return err
		}
		_, err := tx.Resolve(summary.UserCode, verdict)
		return err
	})
}

func (p *Pages) approved(summary *Summary, granted int) *notice {
	done := &notice{"Approved", "The agent has what you ticked. You can take it back at any time.", p.linkTo(appsPath, ""), "Connected apps"}
	if granted == 0 {
		done.Title, done.Text = "Nothing was granted", "Nothing was ticked. The agent is connected, but has gained no capability, and must ask again for any."
	}
	if summary.Mode == ledger.Autonomous { // it acts for nobody, so it is among nobody's apps
		done.Link, done.LinkText = p.linkTo(identity.ConsolePath+"/connected", ""), "Connected agents, in the console"
	}
	return done
}

func staleSignIn() error {
	return refusal.Hinted(refusal.Forbidden, "This needs a sign-in from the last five minutes, so nothing was changed")
}
