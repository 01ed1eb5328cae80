package telemetry

import (
	"cmp"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/http"
	"time"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

// Record is what is known about one request. Recorder.Begin makes it, the stages
// fill it in, and Recorder.End writes it out. It must never be given a credential.
type Record struct {
	TraceID trace.TraceID
	SpanID  trace.SpanID
	// RequestID is the gateway's own name for the request, which its caller is told.
	RequestID string
	// CallerRequestID is the caller's own name for it, from X-Request-Id.
	CallerRequestID string
	// TaskID and ContextID are those that the call names, or else the first that its answer does.
	TaskID, ContextID, MessageID string

	// Replica is the gateway that made the record.
	Replica string

	Start      time.Time
	HTTPMethod string
	Path       string // without the query, which may hold secrets
	Route      string // the path's pattern: it names the span, so it holds no caller's text

	Protocol      string // an A2A binding, or one of the gateway's own services
	Agent         string
	Operation     string // the 0.3 name
	ClientAddress string
	// ResourceType and ResourceID name what the request is about. By default that is Agent.
	ResourceType, ResourceID string
	// Change marks an attempt to change the gateway's state, which sampling never drops.
	Change bool

	AuthScheme, Subject, Email string
	Teams, Roles, Permissions  []string
	KeyID                      string // of the API key that the caller holds
	EndUser                    string // whom a trusted proxy named behind the credential
	// Unapproved is set for a subject that anyone could have made up, such as an Agent Auth host whom nobody has approved.
	Unapproved bool
	// CallingAgent acts for the subject under Agent Auth, and runs Capability.
	CallingAgent, Capability string
	// Chain names the agents through which the call has come, from the first on. CalledFrom is the SpanID of
	// the call that gave the last of them its token. ChainID is shared by the first call and all that it set off.
	Chain      []string
	ChainID    string
	CalledFrom trace.SpanID

	Policy Policy
	// Findings are what content rules and Rego looked for and found.
	Findings []Finding
	// ApprovalID names the approval that the call waited for, or that the record is a step of. Approvers have given it.
	ApprovalID string
	Approvers  []string

	Blocked       bool
	BlockReason   string // a short code; only when Blocked
	Reason        string // the decision in words
	Rule          string // the deciding policy rule
	Failure       string // a short code for an allowed call that then failed
	Ended         bool   // the gateway has ended an open call, because it was no longer allowed
	Hint          string // what the caller was told to do about a refusal; only history keeps it
	Cause         error  // reaches only the operational log and history
	ReplayWarning string
	Status        int

	RateLimit *RateLimitState
	Stream    *Stream
	Body      string // only when the operator asked for it; already cut and redacted

	// timed is set when a span or a metric will read the steps. Otherwise no clock is read for them.
	timed    bool
	asked    policyStep
	upstream upstreamStep

	parent               trace.SpanContext
	tls                  bool
	httpMajor, httpMinor int
}

// Policy is what a record says about the policy, besides the rule.
type Policy struct {
	Revision                 string // of every source that was in force
	DecidedBy                string // "" if the request ended before a decision
	ShadowRule, ShadowEffect string

	// These facts let another policy judge the call again.
	Issuer         string
	EmailVerified  bool
	Scopes         []string
	OwnPermissions []string // the credential's; nil if it names none
	CreatesPush    bool
	FirstAddress   string // of a chain's first call, which policy judges in the place of the agent's
}

// Finding says where a detector found something, and what came of it. It never holds the value.
type Finding struct {
	Direction string // request or answer
	Detector  string
	Place     string // one of a fixed few, such as artifact.text
	Rule      string // "" if only Rego looked
	Action    string // the rule's: deny, mask or flag
	Shadow    bool
	Count     int
}

// RateLimitState describes the limit that a request met.
type RateLimitState struct {
	Scope     string // ip, user, agent or global
	Remaining uint64
	Reset     time.Duration
}

// Stream sums up a streamed response.
type Stream struct {
	Events   int
	Duration time.Duration
}

// Traceparent is the W3C header for the upstream call. The parent is that call's span, or the
// record's own where no spans are exported. The flags are the caller's: the gateway exports
// every span, but whether the agent does is not its choice.
func (rec *Record) Traceparent() string {
	flags := "01"
	if rec.parent.IsValid() && rec.parent.TraceFlags() != trace.FlagsSampled {
		flags = rec.parent.TraceFlags().String()
	}
	return "00-" + rec.TraceID.String() + "-" + cmp.Or(rec.upstream.spanID, rec.SpanID).String() + "-" + flags
}

// JoinChain moves the record into the trace of an earlier Traceparent, unless the caller has passed that trace on.
func (rec *Record) JoinChain(traceparent string) {
	ctx := propagation.TraceContext{}.Extract(context.Background(), propagation.MapCarrier{"traceparent": traceparent})
	if parent := trace.SpanContextFromContext(ctx); parent.IsValid() && parent.TraceID() != rec.TraceID {
		rec.parent, rec.TraceID = parent, parent.TraceID()
	}
}

// joinTrace continues a valid traceparent, or else starts a trace.
func (rec *Record) joinTrace(header http.Header) {
	if len(header["Traceparent"]) == 1 {
		ctx := propagation.TraceContext{}.Extract(context.Background(), propagation.HeaderCarrier(header))
		rec.parent = trace.SpanContextFromContext(ctx)
		rec.TraceID = rec.parent.TraceID()
	}
	for !rec.TraceID.IsValid() {
		fillRandom(rec.TraceID[:])
	}
	rec.SpanID = newSpanID()
}

func newSpanID() (id trace.SpanID) {
	for !id.IsValid() {
		fillRandom(id[:])
	}
	return id
}

func fillRandom(id []byte) {
	for ; len(id) > 0; id = id[8:] {
		binary.BigEndian.PutUint64(id, rand.Uint64()) //nolint:gosec // ids must be unique, not secret
	}
}

// isRequest tells a record of Begin from one of BeginEvent.
func (rec *Record) isRequest() bool { return rec.HTTPMethod != "" }

func (rec *Record) failed() bool {
	return rec.Failure != "" || rec.Status >= http.StatusInternalServerError
}
