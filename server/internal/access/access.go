// Package access says who can reach an agent, and through which rule.
//
// Every answer is the policy engine's own. A fact that only a real call has, such as its time,
// address or content, is never made up: an answer that it could change is Depends, and names it.
package access

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/policy"
)

// Question is an agent, and all that is known of its callers.
type Question struct {
	Config *config.Config
	Engine *policy.Engine
	Agent  config.Agent
	// Incomplete is set if the engine lacks a bundle, whose rules could change any answer but RBAC's.
	Incomplete bool

	// HideKeys leaves out the configuration's keys, and the teams that only they name.
	HideKeys   bool
	StoredKeys []apikeys.Key
	Directory  *Directory  // nil if there is none, or if it was not read
	Blocks     *blocks.Set // nil if they were not read
	// Notes say what was not read.
	Notes []string
}

// Directory is what the identity service knows.
type Directory struct {
	Members []Member
	Teams   []string
	Roles   map[string][]string // the permissions of each role in a workspace
}

// Member is a user in one workspace, or with "" in none.
type Member struct {
	Caller    *auth.Caller
	Workspace string
	Active    bool
}

// Ask answers for every caller that is known, and for anyone else.
func Ask(ctx context.Context, q Question) (*Report, error) {
	names := namesIn(ctx, q.Engine)
	j, err := newJudge(ctx, &q, names)
	if err != nil {
		return nil, err
	}
	report := &Report{Agent: q.Agent.Name, Visibility: q.Agent.Visibility, Revision: q.Engine.Revision(), Notes: append([]string{}, q.Notes...)}
	callers, relays := q.principals(names), q.relays()
	for _, p := range callers {
		direct, err := j.row(ctx, p)
		if err != nil {
			return nil, err
		}
		report.Rows = append(report.Rows, direct)
		for _, agent := range relays {
			if !p.caller.Verified {
				break
			}
			p.via = agent
			through, err := j.row(ctx, p)
			if err != nil {
				return nil, err
			}
			if !slices.EqualFunc(direct.Outcomes, through.Outcomes, Outcome.equal) {
				report.Rows = append(report.Rows, through)
			}
		}
	}
	report.Notes = append(report.Notes, q.assumptions(callers, relays)...)
	return report, nil
}

// relays lists the agents that may call this one for their callers.
func (q *Question) relays() (names []string) {
	for i := range q.Config.Agents {
		agent := &q.Config.Agents[i]
		if slices.Contains(agent.MayCall, q.Agent.Name) && (agent.Name != q.Agent.Name || q.Config.Security.Delegation.AllowLoops) {
			names = append(names, agent.Name)
		}
	}
	return names
}

func (q *Question) assumptions(callers []principal, relays []string) (notes []string) {
	if slices.ContainsFunc(callers, func(p principal) bool { return p.open != nil }) {
		notes = append(notes, "A team's row is for its members who have no row of their own and are in no other team, and a role's is for those with no other role.",
			"Anyone else has no listed name, team or role. A yes still needs the permission, which a token's scopes or a role such as viewer can take away.")
	}
	if len(relays) > 0 {
		notes = append(notes, fmt.Sprintf("Whoever can reach %s can also call through it, with the same answer unless a row says via.", strings.Join(relays, " or ")))
	}
	if q.Config.AgentAuth.Enabled {
		notes = append(notes, "An agent under Agent Auth also needs a grant. It is judged as its user or, if autonomous, as anyone else with the role autonomous-agent.")
	}
	return notes
}
