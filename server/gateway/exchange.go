package gateway

import (
	"cmp"
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/connections"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/tasks"
	"github.com/sentinel/sentinel/telemetry"
)

const agentsPrefix = "/agents/"

// exchange is one request to an agent, and what the stages have learned of it.
type exchange struct {
	*gateway
	w      http.ResponseWriter
	r      *http.Request
	record *telemetry.Record
	client limits.Client

	// These judge the call, and are let go once it is on its way.
	authenticator *auth.Authenticator
	policy        *policy.Engine

	// What the call holds of what all calls share.
	holder inflight.Holder
	place  connections.Place
	memory *inflight.Reservation
	unread unreadBody
	// countedAsKnown is set once it has taken from the global limit, and not from the strangers' share of that.
	countedAsKnown bool

	agent        *agents.Agent // nil if the path names none
	path         string        // below the agent's address, still escaped
	agentWasDown bool

	call   *a2a.Call // nil until the body has been read
	caller *auth.Caller
	nonce  replay.Ticket
	claim  *tasks.Claim
	share  *limits.Share // an empty one until takeShare
	hook   *push.Hook    // set if the call's webhook is relayed

	visit  *Visit  // set if the request is a wing's
	errand *Errand // set while that wing calls an agent

	// forwarded is set once the agent may have seen the call. From then on an
	// error is a failure of an allowed call, and no longer a refusal of it.
	forwarded bool
}

func (g *gateway) newExchange(w http.ResponseWriter, r *http.Request) *exchange {
	x := &exchange{
		gateway: g.forOpenCalls, authenticator: g.Auth, policy: g.Policy,
		w: w, r: r, record: g.Recorder.Begin(r), client: g.clientOf(r), share: &limits.Share{},
	}
	x.holder.Caller = limits.AddressKey(x.client.Addr)
	x.memory = g.Inflight.Memory.Open(x.holder)
	x.record.ClientAddress = x.client.Addr.String()
	x.record.Policy.Revision = g.revision()
	if !x.client.ViaTrustedProxy { // neither the policy nor the agent may believe whom a stranger names
		delete(r.Header, g.Config.Security.Auth.CallerHeader)
	}
	return x
}

func (g *gateway) serveAgent(w http.ResponseWriter, r *http.Request) {
	x := g.newExchange(w, r)
	defer keepInStep() // a short answer leaves when the handler returns, and those that leave together wake the peer once
	defer x.Recorder.End(x.record)
	x.locate()
	x.record.Protocol = string(a2a.BindingOf(x.path))
	x.finish(x.run)
	keepInStep()
}

// finish runs the stages, and answers with the refusal that ends them, if one does.
func (x *exchange) finish(stages func() error) {
	defer x.release()
	if err := runSafely(stages); err != nil {
		x.refuse(refusal.From(err))
	}
}

func runSafely(stages func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return stages()
}

// locate splits the path as it was sent. Nothing is decoded or cleaned, so no
// spelling of one agent's path can become another's.
func (x *exchange) locate() {
	path := x.r.URL.EscapedPath()
	route := "/*"
	if below, ok := strings.CutPrefix(path, agentsPrefix); ok {
		name, _, _ := strings.Cut(below, "/")
		x.agent, path, route = x.Agents.Named(name), below[len(name):], agentsPrefix+"{name}/*"
	} else if id, ok := invokedAgent(path); ok {
		x.agent, path, route = cmp.Or(x.Agents.Find(id), x.Agents.Named(id)), "/", registryPath+"/{id}/invoke"
	} else if !isOwnPath(path) {
		x.agent = x.Agents.Named(x.defaultAgent)
	}
	if x.path = path; x.agent != nil {
		x.record.Agent, x.record.ResourceID, x.record.Route = x.agent.Config.Name, x.agent.Config.ID(), route
	}
}

func invokedAgent(path string) (id string, ok bool) {
	below, ok := strings.CutPrefix(path, registryPath+"/")
	id, action, _ := strings.Cut(below, "/")
	return id, ok && action == "invoke"
}

// isOwnPath keeps the gateway's prefixes from being read as tenants of the default agent.
func isOwnPath(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	switch strings.ToLower(first) {
	case "agents", "a2a", "docs", "healthz", "push", "readyz":
		return true
	default:
		return false
	}
}
