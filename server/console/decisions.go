package console

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	listedDecisions = 50
	listedCauses    = 6
	listedTroubles  = 5
)

func (c *Console) decisionRoutes() routes {
	return routes{"GET /": c.showDecisions, "GET /history": c.showHistory, "GET /decision": c.showDecision}
}

// decisionList is a table of decisions. Stored is set for those of the history, which span days.
type decisionList struct {
	Filters   filters
	Decisions []manage.Decision
	Stored    bool
}

// LinkTo leads to a decision, whose page then leads back to this list.
func (l decisionList) LinkTo(d manage.Decision) string {
	if l.Stored {
		return l.Filters.Link("/decision", "id", d.RequestID, "from", "history")
	}
	return l.Filters.Link("/decision", "id", d.RequestID)
}

type decisionsPage struct {
	decisionList
	Health   manage.Health
	Troubles []trouble
	Plot     plot
	Causes   []manage.CountedCause
	// AnySeen is set once there has been a call, whatever the filters.
	AnySeen bool
}

// trouble is one cause of a gateway that is not healthy, and the page that has more on it.
type trouble struct{ What, Why, Page string }

func (c *Console) showDecisions(r *request) error {
	recent, f, period := c.manager.Recent, c.filtersOf(r), 5*time.Second
	if f.Get("span") == "hour" {
		period = time.Minute
	}
	found := recent.Search(manage.DecisionSearch{
		DecisionQuery: manage.DecisionQuery{Agent: f.Get("agent"), Reason: f.Get("reason"), Limit: listedDecisions},
		Outcome:       f.Get("outcome"), Words: f.Get("q"), Rule: f.Get("rule"), Unlocked: r.Unlocked,
	})
	page := decisionsPage{
		decisionList: decisionList{Filters: f, Decisions: found.Requests}, AnySeen: found.Total > 0 || f.Cleared("/") != "",
		Health: c.manager.Health(), Plot: plotOf(recent.Timeline(plotBars, period)), Causes: recent.TopCauses(listedCauses),
	}
	page.Troubles = c.troubles(r.http.Context(), page.Health)
	return c.show(r, "Decisions", "decisions", page)
}

// troubles leaves out a failed reload, which heads every page.
func (c *Console) troubles(ctx context.Context, health manage.Health) (all []trouble) {
	for _, bundle := range c.manager.BundleStatus().Bundles {
		if bundle.LastError != "" {
			all = append(all, trouble{"The bundle " + bundle.Name + " is failing", bundle.LastError, "/policy"})
		} else if bundle.ActivatedAt.IsZero() {
			all = append(all, trouble{"The bundle " + bundle.Name + " is not active yet", "", "/policy"})
		}
	}
	if health.HealthyAgents == health.Agents && health.UnhealthyInstances == 0 {
		return all
	}
	list, _ := c.manager.AgentStatuses(ctx) // the count of healthy agents is shown either way
	for _, agent := range list.Agents {
		if agent.Health != "healthy" {
			all = append(all, trouble{"The agent " + agent.Slug + " is not up", agent.Untrusted.Problem, "/agents"})
		} else if agent.Instances != nil {
			for _, instance := range *agent.Instances {
				if instance.Health != "healthy" {
					all = append(all, trouble{"An instance of " + agent.Slug + " is not up", instance.Untrusted.Problem, "/agents"})
				}
			}
		}
	}
	return all[:min(len(all), listedTroubles)]
}

type historyPage struct {
	manage.HistoryPage
	List decisionList
	// Zone is the one in which times are given. Problem says why the search has failed.
	Zone, Problem string
}

func (c *Console) showHistory(r *request) error {
	if !r.Unlocked {
		return c.askForToken(r, "Decisions")
	}
	f := c.filtersOf(r)
	found, err := c.searchHistory(r.http.Context(), f)
	page := historyPage{List: decisionList{f, found.Decisions, true}, HistoryPage: found, Zone: time.Now().Format("MST")}
	if err != nil {
		page.Problem = refusal.From(err).Entry().Hint
	}
	return c.show(r, "Decisions", "history", page)
}

func (c *Console) searchHistory(ctx context.Context, f filters) (_ manage.HistoryPage, err error) {
	query := manage.HistoryQuery{
		Any: f.Get("q"), Outcome: f.Get("outcome"), Agent: f.Get("agent"), Reason: f.Get("reason"), Rule: f.Get("rule"), Cursor: f.Get("cursor"),
	}
	if query.Since, err = manage.ParseTime(f.Get("since"), time.Now()); err != nil {
		return manage.HistoryPage{}, err
	}
	if query.Until, err = manage.ParseTime(f.Get("until"), time.Now()); err != nil {
		return manage.HistoryPage{}, err
	}
	return c.manager.SearchHistory(ctx, query)
}

type decisionPage struct {
	manage.Explanation
	Filters filters
	// From is "history" if the page was reached from there.
	From string
}

// List is the page that this one leads back to.
func (p decisionPage) List() string {
	if p.From == "history" {
		return "/history"
	}
	return "/"
}

// BlamesAgent is set if the cause lies with the agent, or on the way to it.
func (p decisionPage) BlamesAgent() bool {
	return slices.Contains([]refusal.Reason{refusal.AgentUnavailable, refusal.UpstreamError, refusal.UpstreamTimeout, refusal.UpstreamAuthFailed}, refusal.Reason(p.Code()))
}

// hopList is a level of a chain's tree, on the page of one of its calls.
type hopList struct {
	Page decisionPage
	Hops []manage.Hop
}

// Level is for a template that calls itself.
func (p decisionPage) Level(hops []manage.Hop) hopList { return hopList{p, hops} }

func (c *Console) showDecision(r *request) (err error) {
	page, id := decisionPage{Filters: c.filtersOf(r), From: r.Form.Get("from")}, r.Form.Get("id")
	found := true
	if r.Unlocked {
		page.Explanation, err = c.manager.Explain(r.http.Context(), id)
	} else {
		page.Explanation, found, err = c.manager.ExplainRecent(r.http.Context(), id)
	}
	switch {
	case err != nil:
		return err
	case found:
		return c.show(r, "Decisions", "decision", page)
	case uuid.Validate(id) == nil: // history may have it
		return c.askForToken(r, "Decisions")
	default:
		return refusal.Hinted(refusal.NotFound, "No recent decision has this id")
	}
}
