package pipeline

import (
	"context"
	"net/http"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/policy"
)

// Call is what a front end hands to the pipeline.
type Call struct {
	Frontend Frontend
	// Protocol is how the call came, under the name that records and policy see.
	Protocol string
	// Request has no body yet. Its header is the one that policy judges and that the agent gets, and Run may change it.
	Request a2a.Request

	// Agent is nil if the request names none.
	Agent *agents.Agent
	// Route stands in for Agent where the body names the agent. It is called once, after ReadBody. Its error is a refusal.
	// Until then the API key of any agent will do as the caller's only credential.
	Route func() (*agents.Agent, error)

	// WithholdCredentials is set if the caller's credentials are meant for the gateway alone, whatever the configuration says.
	WithholdCredentials bool
	// ReplayChecked is set if the front end has a defence of its own against replay, so that the call needs no nonce.
	ReplayChecked bool
	// SyntheticID is set if the front end has made up the JSON-RPC id, which is then no nonce.
	SyntheticID bool
	// Capability is the grant that the call is made under, if any.
	Capability policy.Capability
	// OnBehalfOf names whom the caller acts for, if the front end knows of someone. They cannot approve the call.
	OnBehalfOf []string
	// Check, if set, may end the call while it is open.
	Check inflight.Check
	// CallersNow, if set, says whom the front end would take for the caller by now: at least one, or a refusal. Any goroutine may call it.
	CallersNow func(context.Context) ([]*auth.Caller, error)
}

// Frontend is the side of one call that faces the caller. The pipeline calls it from one goroutine.
// It speaks the dialect of Call.Request, and sets the record's Status when it begins to answer.
type Frontend interface {
	// Authenticate says who is calling. The caller is never nil. The error is a refusal, or one of auth's.
	Authenticate(*auth.Authenticator) (*auth.Caller, error)
	// Reauthenticate is Authenticate for a call that has waited. It asks for nothing that is good only once.
	Reauthenticate(*auth.Authenticator) (*auth.Caller, error)
	// ReadBody returns the whole body, by way of Exchange.Read or Exchange.Hold. It is called only once the credentials hold.
	ReadBody() ([]byte, error)

	// AgentURL is an agent's address at the gateway, as this caller knows it.
	AgentURL(name string) string
	// ListenerURL is the address at which the call arrived. It never comes from a header.
	ListenerURL() string

	// KeepAlive is called at most once, for a call that asks for a stream and has to wait. From then on the caller
	// should hear something every interval. Any method below may follow. Abort is as in Stream.
	KeepAlive(interval time.Duration, abort func(error))

	// Answer sends a whole answer. Its error is a refusal, and means that nothing was sent.
	Answer(Answer) error
	// BeginStream starts a stream. A front end that cannot carry one for this call returns ErrUnary.
	BeginStream(Stream) error
	// Send passes events on at once, in one write if it can. Its error ends the call.
	Send(...a2a.Event) error
	// Finish ends every call. With an error, the caller has had no answer yet, or an unfinished stream.
	Finish(Outcome)
}

// Answer is a whole answer that has passed the filters.
type Answer struct {
	Status int
	// Header holds only what the caller may see.
	Header http.Header
	Body   []byte
	// ToLegacy is set if it was translated for a caller of A2A 0.3.
	ToLegacy bool
}

// Stream is the start of a stream of events.
type Stream struct {
	Status int
	// Header holds only what the caller may see. When the stream ends, it gains the extensions that the agent names last.
	Header http.Header
	// Requested is false if the agent streams its answer to a unary call.
	Requested bool
	// KeepAlive is the longest that the caller should hear nothing.
	KeepAlive time.Duration
	// Abort ends the call when the caller is found gone between two events. Any goroutine may call it.
	Abort func(error)
}

// Outcome is how a call ended.
type Outcome struct {
	// Err is nil if the call was answered in full. Pass any other to Exchange.Refuse.
	Err error
	// Parsed is as much of the call as was understood. It is nil if parsing was not reached.
	Parsed *a2a.Call
	// Unparsed is a body that was read and not parsed. It counts as memory only until Exchange.Refuse.
	Unparsed []byte
	// Violations are the arguments that policy found outside the Capability's constraints.
	Violations []string
}
