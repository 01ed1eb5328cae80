package agentauth

import (
	"encoding/json"
	"slices"

	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
)

// These bound, in characters, the client's words that a person is shown.
const (
	maxName   = 64
	maxReason = 300
)

// maxRequestedBytes bounds what a request, which anyone can make, leaves in the database.
const maxRequestedBytes = 32 << 10

// capabilityRequest is the part of a body that asks for capabilities.
type capabilityRequest struct {
	Capabilities   []json.RawMessage `json:"capabilities"`
	Reason         string            `json:"reason"`
	BindingMessage string            `json:"binding_message"`
	ForceApproval  bool              `json:"force_approval"`
}

func (a capabilityRequest) request() *ledger.Request {
	return &ledger.Request{Reason: catalog.Shorten(a.Reason, maxReason), BindingMessage: catalog.Shorten(a.BindingMessage, maxName)}
}

// wanted reads the grants that are asked for. A capability that may not be asked for looks like one that is not there.
func (s *Service) wanted(c *call, by *signer, mode ledger.Mode, offered catalog.Catalog, asked []json.RawMessage) ([]ledger.Grant, error) {
	askable, err := s.askableBy(c, by, mode)
	if err != nil {
		return nil, err
	}
	if len(asked) > ledger.MaxGrants || len(encode(asked)) > maxRequestedBytes {
		return nil, invalid("Ask for at most %d capabilities, in at most %d bytes", ledger.MaxGrants, maxRequestedBytes)
	}
	var grants []ledger.Grant
	var unknown []string
	for _, raw := range asked {
		var item struct {
			Name        string                     `json:"name"`
			Constraints map[string]json.RawMessage `json:"constraints"`
		}
		if json.Unmarshal(raw, &item.Name) != nil && json.Unmarshal(raw, &item) != nil {
			return nil, invalid("Give each capability as a name, or as an object with a name and a map of constraints")
		}
		capability := offered[item.Name]
		if capability == nil || !askable(capability) {
			unknown = append(unknown, catalog.Shorten(item.Name, maxReason))
			continue
		}
		if slices.ContainsFunc(grants, func(other ledger.Grant) bool { return other.Capability == item.Name }) {
			return nil, invalid("Ask for %s once", item.Name)
		}
		constraints, err := capability.ReadConstraints(item.Constraints)
		if err != nil {
			return nil, err
		}
		grants = append(grants, ledger.Grant{Target: capability.Target, Constraints: constraints})
	}
	if len(unknown) > 0 {
		return nil, ledger.Refuse(refusal.InvalidRequest, "invalid_capabilities", "Use names from /capability/list").With("invalid_capabilities", unknown)
	}
	return grants, nil
}

// withinDefaults reports whether grants need no approval. A person is asked for all but low risks, and the operator for high ones.
func withinDefaults(host *ledger.Host, mode ledger.Mode, offered catalog.Catalog, grants []ledger.Grant) bool {
	if host.Status != ledger.Active || mode == ledger.Delegated && host.UserID == "" || mode == ledger.Autonomous && !host.Vouched {
		return false
	}
	return !slices.ContainsFunc(grants, func(grant ledger.Grant) bool {
		capability := offered.Find(grant.Target)
		return capability == nil || !slices.Contains(host.Defaults, grant.Target) ||
			capability.Risk == config.RiskHigh || mode == ledger.Delegated && capability.Risk != config.RiskLow
	})
}

func (a capabilityRequest) ask(tx *ledger.Tx, host *ledger.Host, agent *ledger.Agent, offered catalog.Catalog, grants []ledger.Grant) error {
	if !a.ForceApproval && withinDefaults(host, agent.Mode, offered, grants) {
		return tx.Ask(host, agent, grants, nil)
	}
	return tx.Ask(host, agent, grants, a.request())
}

// askableBy lets an agent whose user is not known yet ask for anything: that user approves only what they may use.
func (s *Service) askableBy(c *call, by *signer, mode ledger.Mode) (func(*catalog.Capability) bool, error) {
	switch {
	case mode == ledger.Autonomous:
		return c.viewAs(s.autonomous(c.Record.Subject)).sees, nil
	case by.user == nil:
		return func(*catalog.Capability) bool { return true }, nil
	}
	callers, err := s.People.CallersOf(c.ctx, by.user)
	return c.viewAs(callers...).sees, err
}

func (s *Service) requestMore(c *call) (any, error) {
	by, err := s.activeAgent(c, s.issuer)
	if err != nil {
		return nil, err
	}
	c.Record.Change = true
	var given capabilityRequest
	if err := c.read(maxBodyBytes, &given); err != nil {
		return nil, err
	}
	if len(given.Capabilities) == 0 {
		return nil, invalid("List what the agent asks for under capabilities")
	}
	offered := s.catalog.Of(c.Agents())
	grants, err := s.wanted(c, by, by.agent.Mode, offered, given.Capabilities)
	if err != nil {
		return nil, err
	}
	agent, err := s.changeAgent(c, by, by.agent.ID, func(tx *ledger.Tx, host *ledger.Host, agent *ledger.Agent) error {
		lacking := slices.DeleteFunc(slices.Clone(grants), agent.Holds)
		if len(lacking) == 0 {
			return ledger.Refuse(refusal.Conflict, "already_granted", "The agent has all of these")
		}
		return given.ask(tx, host, agent, offered, lacking)
	})
	if err != nil {
		return nil, err
	}
	view := s.view(c, agent)
	view.Grants = slices.DeleteFunc(view.Grants, func(shown grantView) bool {
		return !slices.ContainsFunc(grants, func(grant ledger.Grant) bool { return grant.Capability == shown.Capability })
	})
	// Clients show the prompt only under this status.
	if slices.ContainsFunc(view.Grants, func(shown grantView) bool { return shown.Status == ledger.Pending }) {
		view.Status = ledger.Pending
	} else {
		view.Approval = nil
	}
	return view, nil
}

func (s *Service) reactivate(c *call) (any, error) {
	by, id, err := s.hostAndAgentID(c, &agentChoice{})
	if err != nil {
		return nil, err
	}
	offered := s.catalog.Of(c.Agents())
	agent, err := s.changeAgent(c, by, id, func(tx *ledger.Tx, host *ledger.Host, agent *ledger.Agent) error {
		if agent.Status != ledger.Expired {
			return agent.Usable()
		}
		var defaults []ledger.Grant
		for _, target := range host.Defaults {
			if offered.Find(target) != nil {
				defaults = append(defaults, ledger.Grant{Target: target})
			}
		}
		agent.Grants = nil
		return capabilityRequest{}.ask(tx, host, agent, offered, defaults)
	})
	if err != nil {
		return nil, err
	}
	return s.view(c, agent), nil
}
