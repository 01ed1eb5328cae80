package agentauth

import (
	"net/http"

	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/refusal"
)

// introspect is open, and tells only what the holder of a good token could learn anyway. It spends the token.
func (s *Service) introspect(c *call) (any, error) {
	var given struct {
		Token string `json:"token"`
	}
	err := s.limitStranger(c)
	if err == nil {
		err = c.read(maxBodyBytes, &given)
	}
	if err != nil {
		return nil, err
	}
	by, err := s.verifyAgent(c.ctx, given.Token, s.issuer, s.issuer+executePath)
	if err == nil {
		err = by.usable()
	}
	if err == nil {
		err = by.token.spend(c.ctx, s.agentIDs, by.agent.ID)
	}
	if err != nil && refusal.From(err).Status() >= http.StatusInternalServerError {
		return nil, err
	}
	if err != nil || s.lacksBinding(by.token) {
		return map[string]bool{"active": false}, nil //nolint:nilerr // every fault of the token has this one answer
	}
	view, grants := s.view(c, by.agent), []grantView{}
	for _, grant := range view.Grants {
		if by.token.covers(grant.Capability) {
			grants = append(grants, grantView{Capability: grant.Capability, Status: grant.Status})
		}
	}
	c.Record.CallingAgent = view.ID
	answer := map[string]any{
		"active": true, "agent_id": view.ID, "host_id": view.HostID, "mode": view.Mode, "expires_at": view.Expires, "agent_capability_grants": grants,
	}
	if view.Mode == ledger.Delegated {
		answer["user_id"] = view.UserID
	}
	if binding := by.token.claims["cnf"]; binding != nil { // which whoever asks must have proved
		answer["cnf"] = binding
	}
	return answer, nil
}
