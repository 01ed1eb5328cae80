package approval

import (
	"context"
	"time"

	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/config"
)

// Summary is a request as an approver is shown it. Its names, reason and binding message are the client's own words.
type Summary struct {
	UserCode       string      `json:"user_code"`
	Expires        time.Time   `json:"expires_at"`
	AgentID        string      `json:"agent_id"`
	HostID         string      `json:"host_id"`
	NewHost        bool        `json:"new_host"`
	Mode           ledger.Mode `json:"mode"`
	Name           string      `json:"name"`
	HostName       string      `json:"host_name"`
	Reason         string      `json:"reason,omitzero"`
	BindingMessage string      `json:"binding_message,omitzero"`
	Asks           []Ask       `json:"capabilities"`
	Warnings       []string    `json:"warnings,omitzero"`
}

// Ask is one capability of a request, or of a connected agent.
type Ask struct {
	Name        string   `json:"name"`
	Agent       string   `json:"agent,omitzero"`
	Description string   `json:"description,omitzero"`
	Risk        string   `json:"risk,omitzero"`
	Limits      []string `json:"limits,omitzero"`
	// Replaces is the grant of this name that the agent holds, and that stays in force unless this is approved.
	Replaces *Ask `json:"replaces,omitzero"`
	// Open is set if nothing keeps it to its skill, so that it amounts to talking to the whole agent.
	Open bool `json:"open"`
	// FreeText is set if its limits, which the client chose, amount to the same.
	FreeText bool `json:"free_text,omitzero"`
	// Unavailable is set if it is gone, or not this approver's to use.
	Unavailable bool `json:"unavailable,omitzero"`
}

// NeedsPasskey reports whether a sign-in alone cannot approve it.
func (a Ask) NeedsPasskey() bool { return a.Risk != config.RiskLow }

func askOf(grant ledger.Grant) Ask {
	return Ask{
		Name: grant.Capability, Limits: catalog.InWords(grant.Constraints),
		Open: !grant.Declared && len(grant.Constraints) == 0, FreeText: !grant.Declared && catalog.LeaveFreeText(grant.Constraints),
	}
}

// Summarize describes the request of an agent that is waiting. A nil usable means that all which is offered is.
func Summarize(host *ledger.Host, agent *ledger.Agent, offered catalog.Catalog, usable func(*catalog.Capability) bool) *Summary {
	s := &Summary{
		UserCode: agent.Request.UserCode, Expires: agent.Request.Expires, AgentID: agent.ID, HostID: host.ID, Mode: agent.Mode,
		NewHost: host.Status == ledger.Pending || agent.Mode == ledger.Delegated && host.UserID == "",
		Name:    agent.Name, HostName: host.Name, Reason: agent.Request.Reason, BindingMessage: agent.Request.BindingMessage, Asks: []Ask{},
	}
	for _, grant := range agent.Waiting() {
		ask, capability := askOf(grant), offered.Find(grant.Target)
		if ask.Unavailable = capability == nil || usable != nil && !usable(capability); !ask.Unavailable {
			ask.Agent, ask.Description, ask.Risk = capability.Agent.Config.Name, capability.Description, capability.Risk
		}
		if held := agent.Grant(grant.Capability); held.Status == ledger.Active {
			ask.Replaces = new(askOf(*held))
		}
		s.Asks = append(s.Asks, ask)
	}
	s.Warnings = warningsAbout(s)
	return s
}

// App is a host with its agents.
type App struct {
	ID     string     `json:"id"`
	Name   string     `json:"name"`
	UserID string     `json:"user_id,omitzero"`
	Since  time.Time  `json:"created_at"`
	Agents []AppAgent `json:"agents"`
	// Ended says why its user's approval no longer counts. Its agents count as revoked then.
	Ended string `json:"ended,omitzero"`
}

// AppAgent is a calling agent with what it was granted.
type AppAgent struct {
	ID     string        `json:"id"`
	Name   string        `json:"name"`
	Mode   ledger.Mode   `json:"mode"`
	Status ledger.Status `json:"status"`
	Used   time.Time     `json:"last_used_at,omitzero"`
	Grants []Ask         `json:"grants"`
}

// Apps describes hosts.
func Apps(ctx context.Context, from *ledger.Ledger, hosts []*ledger.Host) ([]*App, error) {
	apps := []*App{}
	for _, host := range hosts {
		agents, err := from.AgentsOf(ctx, host.ID)
		if err != nil {
			return nil, err
		}
		app := &App{ID: host.ID, Name: host.Name, UserID: host.UserID, Since: host.Created, Agents: []AppAgent{}}
		for _, agent := range agents {
			shown := AppAgent{agent.ID, agent.Name, agent.Mode, agent.Status, agent.Used, []Ask{}}
			for _, grant := range agent.Grants {
				if grant.Status == ledger.Active {
					shown.Grants = append(shown.Grants, askOf(grant))
				}
			}
			app.Agents = append(app.Agents, shown)
		}
		apps = append(apps, app)
	}
	return apps, nil
}
