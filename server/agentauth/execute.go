package agentauth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

const maxViolations = 64

// execution is one use of a capability by a calling agent.
type execution struct {
	frontend.InternalCall
	frontend.Result
	by         *signer
	capability *catalog.Capability
	grant      ledger.Grant // zero if the agent has none for this very capability
	dialect    a2a.Interface
}

func (s *Service) execute(c *call) (any, error) {
	by, err := s.activeAgent(c, s.issuer+executePath)
	if err != nil {
		return nil, err
	}
	var given struct {
		Capability string          `json:"capability"`
		Arguments  json.RawMessage `json:"arguments"`
	}
	if err := c.read(int64(s.root.Listen.MaxBodySize), &given); err != nil {
		return nil, err
	}
	if given.Capability == "" {
		return nil, invalid("Name the capability")
	}
	e, err := s.prepare(c, by, given.Capability, a2a.Send)
	if err != nil {
		return nil, err
	}
	args, err := e.capability.ReadArguments(given.Arguments, len(e.grant.Constraints) > 0)
	if err == nil && e.grant.Status == ledger.Active { // so that those without a grant cannot use it up
		err = c.Limit("agent_auth.capabilities[].rate", e.capability.Rate, e.capability.Capability)
	}
	if err != nil {
		return nil, err
	}
	order := e.capability.Order(args)
	order.Stream = e.capability.Card.Streams() && c.headerHas("Accept", "text/event-stream")
	order.Detach = !order.Stream && c.headerHas("Prefer", "respond-async")
	e.Request, e.Capability.Arguments, e.Frame = e.dialect.Send(order), args.JSON, e.frame
	if err = s.run(c, e); len(e.Violations) > 0 {
		return nil, e.violations(args)
	}
	switch {
	case c.Record.Status != 0:
		return nil, endStream(c, err)
	case err != nil:
		return nil, err
	default:
		return s.answer(c, e)
	}
}

func (c *call) headerHas(name, value string) bool {
	return strings.Contains(strings.ToLower(strings.Join(c.R.Header.Values(name), ",")), value)
}

// prepare gathers the facts for one operation with a capability. It leaves every judgement of the grant to the policy.
func (s *Service) prepare(c *call, by *signer, name string, op a2a.Operation) (*execution, error) {
	callers, err := s.callersOf(c.ctx, by)
	if err != nil {
		return nil, err
	}
	e, held := &execution{by: by, capability: s.catalog.Of(c.Agents())[name]}, by.agent.Grant(name)
	if held != nil && e.capability != nil && held.Target == e.capability.Target {
		e.grant = *held
	}
	switch {
	case e.grant.Status == ledger.Active || c.viewAs(callers...).sees(e.capability): // merely asking must not reveal a schema
	case held != nil:
		return nil, refusal.Hinted(refusal.NotGranted, "What the agent asked for under this name is no longer offered to it")
	default:
		return nil, noSuchCapability()
	}
	c.Record.Capability, e.Agent, e.Caller = name, e.capability.Agent, c.choose(callers, e.capability.Agent, op)
	preferred := protocol.InterfacesOf(e.Agent.Config.Dialect, e.capability.Card)[0]
	e.Binding = preferred.Binding
	e.dialect = a2a.Interface{Binding: preferred.InJSON().Binding, Version: preferred.Version, Tenant: preferred.Tenant}
	e.Reauthenticate = func() (*auth.Caller, error) { return s.callerNow(c, e, op) }
	e.CallersNow = func(ctx context.Context) ([]*auth.Caller, error) {
		callers, err := s.callersOf(ctx, by)
		return callers, refusal.OfStorage(err)
	}
	if user := by.user; user != nil && by.agent.Mode != ledger.Delegated { // the agent is the caller, on a person's host
		e.OnBehalfOf = []string{string(user.ID), string(user.Email)}
	}
	e.Capability = policy.Capability{Name: name, Grant: policy.Grant{
		Status: string(e.grant.Status), InToken: by.token.covers(name), Constraints: e.grant.Constraints, Declared: e.capability.Arguments,
	}}
	return e, nil
}

// choose picks the workspace in which a user may make the call.
func (c *call) choose(callers []*auth.Caller, agent *agents.Agent, op a2a.Operation) *auth.Caller {
	if len(callers) == 1 {
		return callers[0]
	}
	return cmp.Or(c.FirstAllowed(callers, agent, op), callers[0])
}

// callerNow is for a call that has waited. Its JWT has been spent, so it is the agent, the grant and the user that are looked at again.
func (s *Service) callerNow(c *call, e *execution, op a2a.Operation) (*auth.Caller, error) {
	if err := s.recheck(c.ctx, e.by, e.grant); err != nil {
		return nil, err
	}
	callers, err := s.callersOf(c.ctx, e.by)
	if err != nil {
		return nil, refusal.OfStorage(err)
	}
	return c.choose(callers, e.Agent, op), nil
}

// run makes the call, which ends if the agent loses its right to it meanwhile.
func (s *Service) run(c *call, e *execution) (err error) {
	ctx, by, grant := context.WithoutCancel(c.ctx), e.by, e.grant // the check may serve other calls, after this one has ended
	e.Check = inflight.Check{
		Key: string(encode([]any{by.agent.ID, by.agent.Key, grant})),
		Run: func() error { return s.recheck(ctx, by, grant) },
	}
	e.Result, err = c.Call(c.ctx, e.InternalCall)
	return err
}

func (s *Service) recheck(ctx context.Context, by *signer, grant ledger.Grant) error {
	now, err := s.loadSigner(ctx, by.token)
	if err == nil {
		err = cmp.Or(now.usable(), stillSigns(by.agent, now.agent))
	}
	if err != nil {
		return err
	}
	if held := now.agent.Grant(grant.Capability); held == nil || !reflect.DeepEqual(*held, grant) {
		return refusal.Hinted(refusal.NotGranted, "The grant has changed since the call began")
	}
	return s.ledger.Touch(ctx, now.agent) // an open call is use; max_lifetime bounds it
}

// violations adds the constraint and the value to each argument that the policy has named.
func (e *execution) violations(args catalog.Arguments) error {
	shown := catalog.Shown(e.grant.Constraints)
	var list []map[string]any
	for _, argument := range e.Violations[:min(len(e.Violations), maxViolations)] {
		constraint, constrained := shown[argument]
		if !constrained {
			constraint = "not accepted"
		}
		list = append(list, map[string]any{"field": argument, "constraint": constraint, "actual": args.Values[argument]})
	}
	return (&ledger.Error{Refusal: refusal.New(refusal.ConstraintViolated), Code: string(refusal.ConstraintViolated)}).With("violations", list)
}

func (e *execution) frame(data []byte) []byte {
	if data == nil {
		return nil
	}
	outcome := e.dialect.OutcomeOf(data)
	if outcome.Error != "" {
		return event("error", errorBody(failureOf(outcome)))
	}
	return event("data", outcome.Payload)
}

func event(name string, data any) []byte {
	return []byte("event: " + name + "\ndata: " + string(encode(data)) + "\n\n")
}

// endStream returns err, which only the record will show.
func endStream(c *call, err error) error {
	var last []byte
	if err != nil {
		last = event("error", errorBody(err))
	}
	c.EndStream(append(last, event("done", struct{}{})...))
	return err
}

// failureOf is the error for an outcome that is no success, or nil.
func failureOf(outcome a2a.Outcome) error {
	var failure *ledger.Error
	switch {
	case outcome.Error != "":
		failure = ledger.Refuse(refusal.UpstreamError, "execution_failed", "The agent answered with an error: %s", outcome.Error)
	case outcome.State == "failed" || outcome.State == "rejected" || outcome.State == "canceled":
		failure = ledger.Refuse(refusal.UpstreamError, "execution_failed", "The agent's task has the state %s", outcome.State).With("task", outcome.Result)
	default:
		return nil
	}
	failure.Refusal.Cause = errors.New("the agent did not do the work")
	return failure
}

func (e *execution) outcome() a2a.Outcome {
	outcome := e.dialect.OutcomeOf(e.Answer)
	if e.Status >= http.StatusBadRequest && outcome.Error == "" {
		return a2a.Outcome{Error: http.StatusText(e.Status)}
	}
	return outcome
}
