package pipeline

import (
	"context"
	"fmt"
	"net/http"
	"runtime/debug"

	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/connections"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// Origin is where a request comes from.
type Origin struct {
	Client limits.Client
	Host   string
	Header http.Header
}

// Exchange is one request to the gateway, and what it holds of what all requests share.
// It may be a call to an agent, lead to one, or be served by the gateway itself.
type Exchange struct {
	*shared
	Record *telemetry.Record
	Client limits.Client
	Memory *inflight.Reservation

	ctx    context.Context
	host   string
	header http.Header

	// These judge the request, and are let go once it is on its way.
	authenticator *auth.Authenticator
	policy        *policy.Engine

	holder inflight.Holder
	place  connections.Place
	// foundNoPlace is set if the request was refused a place.
	foundNoPlace bool
	// A request passes each of these limits once, even if it is admitted first and makes a call later.
	passedAddressLimit, passedGlobalLimit bool
	// countedAsKnown is set once it has taken from the global limit, and not from the strangers' share of that.
	countedAsKnown bool

	// forwarded is set once an agent may have seen the call. From then on an
	// error is a failure of an allowed call, and no longer a refusal of it.
	forwarded bool
}

// Begin starts an exchange under record. Call Release when it is over.
func (p *Pipeline) Begin(ctx context.Context, record *telemetry.Record, from Origin) *Exchange {
	x := &Exchange{
		shared: p.shared, authenticator: p.auth, policy: p.policy,
		Record: record, Client: from.Client, ctx: ctx, host: from.Host,
		holder: inflight.Holder{Caller: limits.AddressKey(from.Client.Addr)},
	}
	x.useHeader(from.Header)
	x.Memory = p.Inflight.Memory.Open(x.holder)
	record.ClientAddress = from.Client.Addr.String()
	if p.policy != nil {
		record.Policy.Revision = p.policy.Revision()
	}
	return x
}

func (x *Exchange) useHeader(header http.Header) {
	if x.header = header; !x.Client.ViaTrustedProxy { // neither the policy nor the agent may believe whom a stranger names
		delete(header, x.Config.Security.Auth.CallerHeader)
	}
}

// NoteAgent names agent, which may be nil, in the record.
func (x *Exchange) NoteAgent(agent *agents.Agent) {
	if agent != nil {
		x.Record.Agent, x.Record.ResourceID = agent.Config.Name, agent.Config.ID()
	}
}

// Refuse records why the exchange ends. If no answer has begun, it releases the exchange,
// before the caller can try again and before anything waits for the caller. The front end then writes the refusal.
func (x *Exchange) Refuse(refused *refusal.Error) {
	if x.Record.Cause = refused.Cause; x.forwarded && refused.Reason != refusal.ContentBlocked { // which is a decision, and no fault
		x.Record.Failure = string(refused.Reason)
	} else {
		x.Record.Blocked, x.Record.BlockReason = true, string(refused.Reason)
		if x.Record.Reason == "" {
			x.Record.Reason = string(refused.Reason)
		}
	}
	if x.Record.Status != 0 {
		return
	}
	if !x.forwarded {
		_ = x.CountAsStranger() // or tokens that permit nothing, which a shared issuer gives to anyone, could use up the limit
	}
	x.Release()
}

// Release gives back the exchange's place and memory. Calling it again does nothing.
func (x *Exchange) Release() {
	x.place.Leave()
	x.Memory.Close()
}

// Recover runs work, and turns a panic into an error.
func Recover(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return work()
}
