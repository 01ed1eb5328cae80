package agentauth

import (
	"cmp"
	"slices"

	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
)

func (s *Service) register(c *call) (any, error) {
	by, hostKey, err := s.registeringHost(c)
	if err != nil {
		return nil, err
	}
	var given struct {
		capabilityRequest
		Name     string      `json:"name"`
		HostName string      `json:"host_name"`
		Mode     ledger.Mode `json:"mode"`
	}
	if err := c.read(maxBodyBytes, &given); err != nil {
		return nil, err
	}
	name, mode := catalog.Shorten(given.Name, maxName), cmp.Or(given.Mode, s.modes()[0])
	if name == "" {
		return nil, invalid("Give the agent a name")
	}
	if !slices.Contains(s.modes(), mode) {
		return nil, s.unsupportedMode(mode)
	}
	agentKey, err := s.agentKeyOf(c, by.token, hostKey)
	if err != nil {
		return nil, err
	}
	offered := s.catalog.Of(c.Agents())
	grants, err := s.wanted(c, by, mode, offered, given.Capabilities)
	if err != nil {
		return nil, err
	}
	var agent *ledger.Agent
	err = s.ledger.Change(c.ctx, c.Record.Subject, func(tx *ledger.Tx) error {
		host, err := tx.Introduce(catalog.Shorten(cmp.Or(given.HostName, by.token.text("host_name")), maxName), hostKey)
		if err != nil {
			return err
		}
		if host.Status.Final() {
			return host.Usable()
		}
		switch agent, err = tx.Register(host, name, mode, agentKey); {
		case err != nil:
			return err
		case agent.Status == "":
			return given.ask(tx, host, agent, offered, grants)
		case agent.Status != ledger.Pending:
			return ledger.Refuse(refusal.Conflict, "agent_exists", "Give a new agent a new key: this one is registered")
		case agent.Request == nil: // its code has run out
			return tx.Ask(host, agent, nil, given.request())
		default:
			return nil
		}
	})
	if err != nil {
		return nil, err
	}
	return s.view(c, agent), nil
}

func (s *Service) unsupportedMode(mode ledger.Mode) error {
	const code = "unsupported_mode"
	if mode == ledger.Delegated { // which the official client sends unless it is told otherwise
		return ledger.Refuse(refusal.InvalidRequest, code,
			`Register with mode: "autonomous". A delegated agent needs a person, and this gateway's configuration has no identity block`)
	}
	return ledger.Refuse(refusal.InvalidRequest, code, "Use a mode from the discovery document: %v", s.modes())
}

// registeringHost authenticates a host that may be new, and returns its key.
func (s *Service) registeringHost(c *call) (by *signer, key ledger.Key, err error) {
	if by, err = s.findHost(c); err != nil {
		return nil, key, err
	}
	if by.host == nil || by.host.Status != ledger.Active {
		if err := s.limitStranger(c); err != nil {
			return nil, key, err
		}
	}
	if c.Record.Change = true; by.host != nil {
		err = s.verifyHost(c, by)
		return by, by.host.Key, err
	}
	t := by.token
	switch address, inline := t.text("host_jwks_url"), t.claims["host_public_key"]; {
	case (address == "") == (inline == nil):
		err = badJWT("Give a new host's key in either host_public_key or host_jwks_url")
	case address == "":
		key, err = inlineKey("host_public_key", inline)
	default:
		key, err = ledger.Key{JWKSURL: address, Thumbprint: t.text("iss")}, s.keySets.admit(c.ctx, "host_jwks_url", address)
	}
	if err == nil {
		err = s.verifyHostKey(c, t, key)
	}
	if err == nil {
		c.Record.Subject = auth.UnverifiedPrefix + key.Thumbprint
	}
	return by, key, err
}

func (s *Service) agentKeyOf(c *call, t *token, hostKey ledger.Key) (ledger.Key, error) {
	key, inline := ledger.Key{JWKSURL: t.text("agent_jwks_url"), KeyID: t.text("agent_kid")}, t.claims["agent_public_key"]
	switch {
	case (key.JWKSURL == "") == (inline == nil):
		return key, invalid("Give the agent's key in either agent_public_key or agent_jwks_url, as a claim of the JWT")
	case inline != nil:
		return inlineKey("agent_public_key", inline)
	case key.KeyID == "" || len(key.KeyID) > maxIDBytes || key.JWKSURL == hostKey.JWKSURL:
		return key, invalid("Give agent_kid, and an agent_jwks_url that is not the host's")
	}
	if err := s.keySets.admit(c.ctx, "agent_jwks_url", key.JWKSURL); err != nil {
		return key, err
	}
	if err := s.keySets.use(c.ctx, key, func(jose.PublicKey) error { return nil }); err != nil {
		return key, &refusal.Error{Reason: refusal.InvalidRequest, Cause: err,
			Hint: "Serve at agent_jwks_url a JWKS of at most 20 asymmetric keys, with an Ed25519 key under agent_kid"}
	}
	return key, nil
}
