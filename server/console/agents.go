package console

import (
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

type agentsPage struct {
	Agents  []manage.AgentStatus
	Changes []manage.CardReview
}

func (c *Console) agentNames() (names []string) {
	for _, agent := range c.manager.State().Agents.All() {
		names = append(names, agent.Config.Name)
	}
	return names
}

func (c *Console) showAgents(r *request) error {
	list, err := c.manager.AgentStatuses(r.http.Context())
	if err != nil {
		return err
	}
	return c.show(r, "Agents", "agents", agentsPage{list.Agents, c.manager.ReviewCards(r.Form.Get("review"))})
}

func (c *Console) resolveCard(r *request) error {
	verdict, resolve := r.Form.Get("action"), c.manager.RejectCard
	if verdict == "approve" {
		resolve = c.manager.ApproveCard
	} else if verdict != "reject" {
		return unknownAction()
	}
	err := r.change(verdict+"_card_change", func(actor manage.Actor) error {
		if r.Form.Get("digest") == "" {
			return refusal.Hinted(refusal.InvalidRequest, "Give the digest of the card that was shown")
		}
		_, err := resolve(r.http.Context(), actor, manage.CardChoice{Agent: r.Form.Get("agent"), Digest: r.Form.Get("digest")})
		return err
	})
	if err != nil {
		return err
	}
	if verdict == "reject" {
		return r.done("The changed card of %s is rejected. Callers still get the card in force.", r.Form.Get("agent"))
	}
	return r.done("The changed card of %s is approved, and callers get it now.", r.Form.Get("agent"))
}
