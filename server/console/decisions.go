package console

import (
	"slices"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	listedDecisions = 50
	listedCauses    = 6
)

type decisionsPage struct {
	Health    manage.Health
	Plot      plot
	Causes    []manage.CountedCause
	Decisions manage.Decisions
	// Agents and Reasons are what the list can be filtered by.
	Agents  []string
	Reasons []refusal.Entry
}

func (c *Console) decisionRoutes() routes {
	return routes{"GET /": c.showDecisions, "GET /decision": c.showDecision}
}

func (c *Console) showDecisions(r *request) error {
	recent, period := c.manager.Recent, 5*time.Second
	if r.Form.Get("span") == "hour" {
		period = time.Minute
	}
	page := decisionsPage{
		Health: c.manager.Health(), Plot: plotOf(recent.Timeline(plotBars, period)), Causes: recent.TopCauses(listedCauses),
		Agents: c.agentNames(), Reasons: refusal.Catalogue(),
		Decisions: recent.Search(manage.DecisionSearch{
			DecisionQuery: manage.DecisionQuery{Agent: r.Form.Get("agent"), Reason: r.Form.Get("reason"), Limit: listedDecisions},
			Outcome:       r.Form.Get("outcome"), Words: r.Form.Get("q"),
		}),
	}
	return c.show(r, "Decisions", "decisions", page)
}

type decisionPage struct {
	manage.Decision
	// Refusal describes the block reason or the failure, if there is one.
	Refusal refusal.Entry
	// Source is nil if no YAML rule of that name is in force. Changed says that it may not be the one that decided.
	Source  *manage.RuleSource
	Rego    []manage.RegoSource
	Changed bool
	// Chain is the tree of calls that this one is part of.
	Chain []manage.Hop
}

func (c *Console) showDecision(r *request) error {
	decision, found := c.manager.Recent.Find(r.Form.Get("id"))
	if !found {
		return refusal.Hinted(refusal.NotFound, "Only the latest decisions are kept here. The audit log has them all")
	}
	page := decisionPage{Decision: decision, Chain: c.manager.Recent.Chain(decision.ChainID)}
	page.Refusal, _ = refusal.Lookup(refusal.Reason(decision.BlockReason + decision.Failure))
	sources, _ := c.manager.PolicySources() // until there is a policy, no rule has decided
	if i := slices.IndexFunc(sources.Rules, func(rule manage.RuleSource) bool { return rule.Name == decision.Rule }); i >= 0 {
		page.Source = &sources.Rules[i]
	} else if decision.Rule == compiler.CustomRule {
		page.Rego = sources.Rego
	}
	page.Changed = decision.Rule != "" && sources.Revision != decision.Revision
	return c.show(r, "Decisions", "decision", page)
}
