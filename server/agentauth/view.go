package agentauth

import (
	"encoding/json"
	"time"

	"github.com/sentinel/sentinel/server/agentauth/approval"
	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
)

const (
	deviceAuthorization = "device_authorization"
	pollSeconds         = 5
)

// agentView is the protocol's status object.
type agentView struct {
	ID     string        `json:"agent_id"`
	HostID string        `json:"host_id"`
	Name   string        `json:"name"`
	Status ledger.Status `json:"status"`
	Mode   ledger.Mode   `json:"mode"`
	Grants []grantView   `json:"agent_capability_grants"`
	UserID string        `json:"user_id,omitzero"`

	Created   time.Time `json:"created_at"`
	Activated time.Time `json:"activated_at,omitzero"`
	Used      time.Time `json:"last_used_at,omitzero"`
	Expires   time.Time `json:"expires_at,omitzero"`

	Approval map[string]any `json:"approval,omitzero"`
}

type grantView struct {
	Capability  string          `json:"capability"`
	Status      ledger.Status   `json:"status"`
	Description string          `json:"description,omitzero"`
	Input       json.RawMessage `json:"input,omitzero"`
	Constraints map[string]any  `json:"constraints,omitempty"`
	GrantedBy   string          `json:"granted_by,omitzero"`
	Reason      string          `json:"reason,omitzero"`
}

func (s *Service) view(c *call, agent *ledger.Agent) *agentView {
	view := &agentView{
		ID: agent.ID, HostID: agent.HostID, Name: agent.Name, Status: agent.Status, Mode: agent.Mode, Grants: []grantView{}, UserID: agent.UserID,
		Created: agent.Created, Activated: agent.Activated, Used: agent.Used,
	}
	if c.Record.ResourceID = agent.ID; agent.Status == ledger.Active {
		view.Expires = s.ledger.Expiry(agent)
	}
	offered := s.catalog.Of(c.Agents())
	for _, grant := range agent.Grants {
		shown := grantView{Capability: grant.Capability, Status: grant.Status, GrantedBy: grant.GrantedBy, Reason: grant.Reason}
		if capability := offered.Find(grant.Target); grant.Status == ledger.Active && capability == nil {
			shown.Status, shown.Reason = ledger.Denied, "The capability is no longer offered"
		} else if grant.Status == ledger.Active {
			shown.Description, shown.Input, shown.Constraints = capability.Description, capability.Input, catalog.Shown(grant.Constraints)
		}
		view.Grants = append(view.Grants, shown)
	}
	if request := agent.Request; request != nil {
		view.Approval = map[string]any{
			"method": deviceAuthorization, "user_code": request.UserCode, "interval": pollSeconds,
			"expires_in":       int(time.Until(request.Expires).Round(time.Second).Seconds()),
			"verification_uri": s.issuer + approval.Path, "verification_uri_complete": s.issuer + approval.Path + "?code=" + request.UserCode,
		}
	}
	return view
}
