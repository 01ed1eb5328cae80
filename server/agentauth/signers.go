package agentauth

import (
	"context"
	"errors"

	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/possession"
	"github.com/sentinel/sentinel/server/refusal"
)

var errNotRegistered = errors.New("nobody is registered under this name")

// signer is who has signed a request.
type signer struct {
	token *token
	host  *ledger.Host    // nil for one that is not registered
	agent *ledger.Agent   // nil for a host JWT
	user  *directory.User // whom the host is linked to, or nil
}

// findHost reads a host JWT, and looks its host up. It has verified nothing yet.
func (s *Service) findHost(c *call) (*signer, error) {
	t, err := readToken(c.bearer(), hostJWT, s.issuer)
	if err != nil {
		return nil, err
	}
	host, err := s.ledger.HostWithKey(c.ctx, ledger.Key{Thumbprint: t.text("iss"), JWKSURL: t.text("host_jwks_url")})
	return &signer{token: t, host: host}, err
}

// verifyHostKey checks that key, or the key of its set that the token names, signed it and is its iss.
func (s *Service) verifyHostKey(c *call, t *token, key ledger.Key) error {
	key.KeyID = t.keyID
	thumbprint, err := s.keySets.verify(c.ctx, t, key)
	if err != nil {
		return err
	}
	if thumbprint != t.text("iss") {
		return badJWT("Make the JWT's iss the RFC 7638 thumbprint of the key that signs it")
	}
	if err := c.Prove(t.compact, t.claims, false); err != nil {
		return err
	}
	return t.spend(c.ctx, s.hostIDs, thumbprint)
}

// verifyHost authenticates a host that findHost found, in whatever state it is.
func (s *Service) verifyHost(c *call, by *signer) error {
	if by.host == nil {
		return unknownSigner(errNotRegistered)
	}
	if err := s.verifyHostKey(c, by.token, by.host.Key); err != nil {
		return err
	}
	c.Record.AuthScheme, c.Record.Subject = string(auth.SchemeBearer), by.host.ID
	c.Unapproved = by.host.Status != ledger.Active
	if err := s.limitKnown(c, by.host, nil); err != nil {
		return err
	}
	if present := by.token.text("iss"); present != by.host.Key.Thumbprint && !by.host.Status.Final() { // its JWKS has a new key
		err := s.changeHost(c.ctx, by.host.ID, by.host.ID, func(tx *ledger.Tx, host *ledger.Host) error {
			by.host = host
			return tx.RekeyHost(host, ledger.Key{JWKSURL: host.Key.JWKSURL, Thumbprint: present})
		})
		if err != nil {
			return err
		}
	}
	return s.findUser(c.ctx, by)
}

// anyHost authenticates a registered host, in whatever state it is.
func (s *Service) anyHost(c *call) (*signer, error) {
	by, err := s.findHost(c)
	if err != nil {
		return nil, err
	}
	return by, s.verifyHost(c, by)
}

// activeHost authenticates a host for a change.
func (s *Service) activeHost(c *call) (*signer, error) {
	by, err := s.anyHost(c)
	if err != nil {
		return nil, err
	}
	c.Record.Change = true
	return by, by.host.Usable()
}

// findUser reads the user to whom a host is linked. If their tokens were revoked, or they were deactivated, it revokes the host.
func (s *Service) findUser(ctx context.Context, by *signer) error {
	if by.host.UserID == "" || by.host.Status != ledger.Active {
		return nil
	}
	if s.People == nil {
		return ledger.Refuse(refusal.Forbidden, "unauthorized", "The host is linked to a user, and this gateway has no identity service now")
	}
	status, err := s.People.Directory().UserStatus(ctx, directory.ID(by.host.UserID), "", "")
	if by.user = &status.User; err != nil || status.Active && status.Generation == by.host.UserGeneration {
		return err
	}
	return s.changeHost(ctx, "identity", by.host.ID, func(tx *ledger.Tx, host *ledger.Host) error {
		by.host = host
		_, err := tx.EndHost(host, ledger.Revoked)
		return err
	})
}

// verifyAgent checks an agent JWT's signature, and finds its agent, host and user in whatever state they are.
func (s *Service) verifyAgent(ctx context.Context, compact string, audiences ...string) (*signer, error) {
	t, err := readToken(compact, agentJWT, audiences...)
	if err != nil {
		return nil, err
	}
	by, err := s.loadSigner(ctx, t)
	if err != nil {
		return nil, err
	}
	if t.claims["iss"] != nil && t.text("iss") != by.host.Key.Thumbprint {
		return nil, unknownSigner(errors.New("the iss is not the thumbprint of the agent's host"))
	}
	_, err = s.keySets.verify(ctx, t, by.agent.Key)
	return by, err
}

func (s *Service) loadSigner(ctx context.Context, t *token) (_ *signer, err error) {
	by := &signer{token: t}
	if by.agent, err = s.ledger.Agent(ctx, t.text("sub")); err == nil && by.agent != nil {
		by.host, err = s.ledger.Host(ctx, by.agent.HostID)
	}
	switch {
	case err != nil:
		return nil, err
	case by.host == nil:
		return nil, unknownSigner(errNotRegistered)
	default:
		return by, s.findUser(ctx, by)
	}
}

// usable returns the refusal for an agent that may not act. A revoked host is named as the cause.
func (by *signer) usable() error {
	if by.host.Status != ledger.Revoked && by.agent.Status != ledger.Active {
		return by.agent.Usable()
	}
	return by.host.Usable()
}

// activeAgent authenticates an agent that may act.
func (s *Service) activeAgent(c *call, audiences ...string) (*signer, error) {
	by, err := s.verifyAgent(c.ctx, c.bearer(), audiences...)
	if err != nil {
		return nil, err
	}
	return by, s.admitAgent(c, by, true)
}

func (s *Service) admitAgent(c *call, by *signer, spendsID bool) error {
	c.Record.AuthScheme, c.Record.Subject, c.Record.CallingAgent = string(auth.SchemeBearer), by.agent.ID, by.agent.ID
	if c.Unapproved = by.usable() != nil; c.Unapproved { // anyone can register an agent, and must not fill the store of ids with it
		if err := s.limitStranger(c); err != nil {
			return err
		}
	}
	err := c.Prove(by.token.compact, by.token.claims, s.root.Security.Auth.RequirePossession)
	if err == nil && spendsID {
		err = by.token.spend(c.ctx, s.agentIDs, by.agent.ID)
	}
	if err == nil {
		err = by.usable()
	}
	if err == nil {
		err = s.limitKnown(c, by.host, by.agent)
	}
	if err != nil {
		return err
	}
	return s.ledger.Touch(c.ctx, by.agent)
}

// lacksBinding reports whether the token is not bound to a key, and must be.
func (s *Service) lacksBinding(t *token) bool {
	return s.root.Security.Auth.RequirePossession && !possession.IsBound(t.claims)
}

// callersOf returns whom the policy may judge in a signer's place: its user, once for each workspace, or else itself.
func (s *Service) callersOf(ctx context.Context, by *signer) ([]*auth.Caller, error) {
	if by.user != nil && (by.agent == nil || by.agent.Mode == ledger.Delegated) {
		return s.People.CallersOf(ctx, by.user)
	}
	if by.agent != nil {
		return []*auth.Caller{s.autonomous(by.agent.ID)}, nil
	}
	return []*auth.Caller{s.autonomous(by.host.ID)}, nil
}

const autonomousRole = "autonomous-agent"

// autonomous is a verified caller with no team. It has the default permissions, unless the operator defines its role.
func (s *Service) autonomous(id string) *auth.Caller {
	key := auth.AutonomousKey(id)
	caller := &auth.Caller{Scheme: auth.SchemeBearer, Subject: id, Verified: true, Key: key, Owner: key, Issuer: s.issuer}
	if _, defined := s.root.Security.RBAC.Roles[autonomousRole]; defined {
		caller.Roles = []string{autonomousRole}
	}
	return caller
}
