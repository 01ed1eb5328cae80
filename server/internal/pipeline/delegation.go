package pipeline

import (
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/delegation"
	"github.com/sentinel/sentinel/server/refusal"
)

// chainState is what a call keeps of its chain.
type chainState struct {
	// came is that of the caller token which is the call's credential, or nil.
	came *delegation.Chain
	// token is for the agent, and "" if it gets none.
	token string
}

// findCaller verifies a caller token itself, and has the front end authenticate any other credential.
func (c *call) findCaller(usual func(*auth.Authenticator) (*auth.Caller, error)) (*auth.Caller, error) {
	lines := c.header["Authorization"]
	if c.Delegation == nil || len(lines) != 1 || c.WithholdCredentials || c.Config.Security.Auth.Mode == config.ModeNone {
		return usual(c.authenticator)
	}
	token, scheme := auth.CredentialOf(lines[0])
	if scheme != auth.Bearer || !c.Delegation.Recognises(token) {
		return usual(c.authenticator)
	}
	caller, err := c.callerOfChain(token)
	if err != nil {
		return &auth.Caller{Scheme: auth.SchemeBearer}, err
	}
	return caller, nil
}

func (c *call) callerOfChain(token string) (*auth.Caller, error) {
	chain, err := c.Delegation.Verify(c.ctx, token)
	if err != nil {
		return nil, err
	}
	record := c.Record
	record.JoinChain(chain.Traceparent)
	record.Chain, record.ChainID = chain.Agents, chain.ID
	copy(record.CalledFrom[:], chain.SpanID)
	first, err := c.authenticator.Again(c.ctx, chain.Origin)
	if refused, ok := errors.AsType[*refusal.Error](err); ok && refused.Status() >= http.StatusInternalServerError {
		return nil, err
	}
	if err != nil {
		return nil, &refusal.Error{
			Reason: refusal.AuthInvalid, Hint: "The credential with which this chain began has expired or been revoked", Cause: fmt.Errorf("a chain's first credential: %w", err),
		}
	}
	delete(c.header, c.Config.Security.Auth.CallerHeader) // an agent behind a trusted proxy must not name another user
	if record.EndUser = string(chain.EndUser); record.EndUser != "" {
		first = first.For(record.EndUser)
	}
	c.chain.came = chain
	return first.Through(chain.Agents), nil
}

// limitChain ends a chain that is too deep, too long or a loop. A card comes from the gateway, and is no call to an agent.
func (c *call) limitChain() error {
	chain, limits := c.chain.came, &c.Config.Security.Delegation
	if chain == nil || c.parsed.Operation == a2a.FetchCard {
		return nil
	}
	path := strings.Join(chain.Agents, " > ") + " > " + c.Agent.Config.Name
	switch {
	case !limits.AllowLoops && slices.Contains(chain.Agents, c.Agent.Config.Name):
		return c.endChain("The chain %s comes back to an agent that is in it, and security.delegation.allow_loops is off", path)
	case len(chain.Agents) > limits.MaxDepth:
		return c.endChain("The chain %s has more than the %d hops of security.delegation.max_depth", path, limits.MaxDepth)
	}
	most := limits.MaxCalls
	if c.parsed.Operation == a2a.CancelTask { // a chain that has run out must still be able to stop its work
		most = math.MaxInt32
	}
	lasts := c.Config.Security.Approvals.Wait // the call may wait that long for its token
	if token := c.Agent.Config.CallerToken; token != nil {
		lasts += token.TTL
	}
	counted, err := c.Delegation.Count(c.ctx, c.caller.Owner, chain, most, time.Now().Add(lasts))
	if err == nil && !counted {
		return c.endChain("This chain has made the %d calls of security.delegation.max_calls", limits.MaxCalls)
	}
	return err
}

func (c *call) endChain(format string, args ...any) error {
	refused := refusal.Hinted(refusal.DelegationLimit, format, args...)
	c.Record.Reason = refused.Hint
	return refused
}

// signCaller makes the token that tells the agent who is calling.
func (c *call) signCaller() (err error) {
	settings, caller := c.Agent.Config.CallerToken, c.caller
	if settings == nil || !caller.Verified {
		return nil
	}
	if c.Delegation == nil {
		return refusal.Caused(refusal.PolicyError, errors.New("the agent has a caller_token, and this handler was built without delegation"))
	}
	grant := delegation.Grant{
		Caller: caller, EndUser: c.Record.EndUser, Actors: caller.Chain, Agent: c.Agent.Config.Name, Expires: time.Now().Add(settings.TTL),
	}
	if first, ends := caller.Origin().Expires(); ends && first.Before(grant.Expires) {
		grant.Expires = first
	}
	if c.Record.CallingAgent != "" { // an agent's name has no colon
		grant.Actors = []string{"agent-auth:" + c.Record.CallingAgent}
	} else if len(c.Agent.Config.MayCall) > 0 && caller.OnlyFor == "" {
		grant.Chain = c.nextChain()
	}
	c.chain.token, err = c.Delegation.Sign(c.ctx, grant)
	return err
}

// nextChain is the chain as the agent will carry it on.
func (c *call) nextChain() *delegation.Chain {
	chain := delegation.Chain{ID: rand.Text(), Origin: c.caller.Origin(), Address: c.Client.Addr, EndUser: []byte(c.Record.EndUser)}
	if c.chain.came != nil {
		chain = *c.chain.came
	}
	chain.Agents = append(slices.Clip(chain.Agents), c.Agent.Config.Name)
	chain.Traceparent, chain.SpanID, c.Record.ChainID = c.Record.Traceparent(), c.Record.SpanID[:], chain.ID
	return &chain
}

// addCallerToken puts that token among the headers for the agent, where no caller may put anything else.
func (c *call) addCallerToken(header http.Header) {
	settings := c.Agent.Config.CallerToken
	switch {
	case settings == nil:
	case c.chain.token == "":
		delete(header, settings.Header)
	case settings.Header == "Authorization":
		header[settings.Header] = []string{auth.Bearer + " " + c.chain.token}
	default:
		header[settings.Header] = []string{c.chain.token}
	}
}

// dropCallerTokens keeps an agent that passes its own headers on from handing its token to the next, who could then act as it.
func (c *call) dropCallerTokens(header http.Header) {
	for _, name := range c.caller.Chain {
		if agent := c.Agents.Named(name); agent != nil && agent.Config.CallerToken != nil {
			delete(header, agent.Config.CallerToken.Header)
		}
	}
}
