package manage

import (
	"cmp"
	"context"
	"time"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
)

// Health sums up a gateway.
type Health struct {
	Status         string `json:"status" jsonschema:"healthy; degraded if an agent or an instance is not, or a bundle or the last reload fails; or not_ready"`
	Ready          bool   `json:"ready" jsonschema:"Whether /readyz answers 200"`
	Version        string `json:"version"`
	URL            string `json:"url" jsonschema:"Where callers reach the gateway"`
	UptimeSeconds  int64  `json:"uptime_seconds"`
	Agents         int    `json:"agents"`
	HealthyAgents  int    `json:"healthy_agents"`
	PendingChanges int    `json:"pending_changes"`
	FailingBundles int    `json:"failing_bundles"`
	PolicyRevision string `json:"policy_revision" jsonschema:"Empty until the whole policy is loaded"`
	PolicyFindings int    `json:"policy_findings" jsonschema:"How many mistakes lint finds in the policy in force; list_policies has them"`

	Instances          int `json:"instances,omitempty" jsonschema:"Of the agents that have several; list_agents has each"`
	UnhealthyInstances int `json:"unhealthy_instances,omitempty"`

	ReloadFailure *ReloadFailure `json:"reload_failure,omitempty" jsonschema:"Set from a failed reload until one succeeds"`
}

// Health reports on the gateway without contacting anything.
func (m *Manager) Health() Health {
	state := m.State()
	health := Health{
		Status: "healthy", Ready: state.Policy != nil && state.Agents.Ready() && !state.Stopping, Version: m.Version, URL: m.Listeners()[0],
		UptimeSeconds: int64(time.Since(m.Started).Seconds()), Agents: len(state.Agents.All()),
		PolicyFindings: len(m.findingsOf(context.Background(), state)), ReloadFailure: state.ReloadFailure.shown(),
	}
	if state.Policy != nil {
		health.PolicyRevision = state.Policy.Revision()
	}
	for _, agent := range state.Agents.All() {
		status := agent.Status()
		if status.Healthy {
			health.HealthyAgents++
		}
		if status.Pending != nil {
			health.PendingChanges++
		}
		for _, instance := range agent.Instances() {
			if health.Instances++; !instance.Healthy() {
				health.UnhealthyInstances++
			}
		}
	}
	for _, bundle := range m.Bundles() {
		if bundle.LastError != "" {
			health.FailingBundles++
		}
	}
	if !health.Ready {
		health.Status = "not_ready"
	} else if health.HealthyAgents < health.Agents || health.UnhealthyInstances > 0 || health.FailingBundles > 0 || health.ReloadFailure != nil {
		health.Status = "degraded"
	}
	return health
}

// BundleList is the configured bundles, in order.
type BundleList struct {
	Bundles []bundles.Status `json:"bundles"`
}

// BundleStatus reports on each bundle.
func (m *Manager) BundleStatus() BundleList {
	all := m.Bundles()
	for i := range all {
		all[i].Revision, all[i].LastError = cut(all[i].Revision, shortText), cut(all[i].LastError, longText)
	}
	return BundleList{all}
}

// AgentStatus is an agent as the operator sees it.
type AgentStatus struct {
	ID            string    `json:"id"`
	Slug          string    `json:"slug"`
	Visibility    string    `json:"visibility"`
	Health        string    `json:"health" jsonschema:"healthy, unhealthy, or unknown before the first probe"`
	ReadOnly      bool      `json:"read_only" jsonschema:"Whether it comes from the configuration file"`
	CardTrust     string    `json:"card_trust,omitempty" jsonschema:"What the accepted card's signature proves"`
	PendingChange bool      `json:"pending_change"`
	Untrusted     AgentText `json:"untrusted"`
	// Instances is a pointer so that statuses can be compared.
	Instances *[]InstanceStatus `json:"instances,omitempty" jsonschema:"Set if the agent has several"`
}

// InstanceStatus is one of an agent's instances, as this gateway sees it.
type InstanceStatus struct {
	URL       string       `json:"url"`
	Health    string       `json:"health" jsonschema:"healthy, unhealthy, or unknown before the first probe"`
	InFlight  int          `json:"in_flight" jsonschema:"Open calls and streams"`
	Untrusted InstanceText `json:"untrusted"`
}

// InstanceText is what an instance may have worded.
type InstanceText struct {
	Problem string `json:"problem,omitempty" jsonschema:"Why it is unhealthy, or what is wrong with its card"`
}

func instancesOf(agent *agents.Agent) *[]InstanceStatus {
	var all []InstanceStatus
	for _, instance := range agent.Instances() {
		all = append(all, InstanceStatus{
			URL: config.MaskURL(instance.Config.URL), Health: instance.Health(), InFlight: instance.InFlight(),
			Untrusted: InstanceText{cut(instance.Status().Problem, shortText)},
		})
	}
	if all == nil {
		return nil
	}
	return &all
}

// AgentText is what an agent, or whoever registered it, may have worded.
type AgentText struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	EndpointURL string `json:"endpoint_url"`
	TeamID      string `json:"team_id,omitempty"`
	OwnerEmail  string `json:"owner_email,omitempty"`
	Problem     string `json:"problem,omitempty" jsonschema:"Why it is unhealthy"`
	Signature   string `json:"signature,omitempty" jsonschema:"How the accepted card is signed, and by which key"`
}

// StatusOf adds the state of an agent's card to what the registry shows, and sets foreign text apart.
func (m *Manager) StatusOf(agent Agent) AgentStatus {
	var live agents.Status
	var instances *[]InstanceStatus
	if served := m.State().Agents.Find(agent.ID); served != nil {
		live, instances = served.Status(), instancesOf(served)
	}
	return AgentStatus{
		ID: agent.ID, Slug: agent.Slug, Visibility: agent.Visibility, Health: agent.Health, ReadOnly: agent.ReadOnly,
		CardTrust: string(live.Verification.Trust), PendingChange: live.Pending != nil, Instances: instances,
		Untrusted: AgentText{
			Name: cut(agent.Name, shortText), Description: cut(agent.Description, shortText),
			EndpointURL: cut(config.MaskURL(agent.EndpointURL), shortText), TeamID: cut(agent.TeamID, shortText),
			OwnerEmail: cut(agent.OwnerEmail, shortText), Problem: cut(live.Problem, shortText),
			Signature: cut(signatureOf(live.Verification), shortText),
		},
	}
}

func signatureOf(verified cards.Verification) string {
	if verified.Algorithm == "" {
		return ""
	}
	words := verified.Algorithm + " (" + verified.Form + ") by the key " + cmp.Or(cut(verified.KeyID, shortText/4), "with no id")
	if verified.KeySet != "" {
		words += " from " + verified.KeySet
	}
	return words
}

// AgentList is every agent, in the order of their slugs.
type AgentList struct {
	Agents []AgentStatus `json:"agents"`
}

// AgentStatuses lists every agent, whatever its visibility.
func (m *Manager) AgentStatuses(ctx context.Context) (AgentList, error) {
	page, err := m.ListAgents(ctx, Operator(), "", 0)
	list := AgentList{make([]AgentStatus, len(page.Agents))}
	for i := range page.Agents {
		list.Agents[i] = m.StatusOf(page.Agents[i])
	}
	return list, err
}

// served finds an agent that takes calls.
func (s State) served(idOrSlug string) (*agents.Agent, error) {
	if agent := cmp.Or(s.Agents.Named(idOrSlug), s.Agents.Find(idOrSlug)); agent != nil {
		return agent, nil
	}
	return nil, refusal.Hinted(refusal.NotFound, "Name an agent by its slug or id: none is called %q", cut(idOrSlug, shortText))
}
