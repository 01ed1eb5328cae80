// Package upstream sends a call to an agent, and reads its answer or its events.
//
// What it returns is in the dialect of the call. Every byte that it reads is reserved from the call's
// memory first. An error counts as one that the agent may have seen, unless it is an *UnsentError.
package upstream

import (
	"context"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/telemetry"
)

// MaxAnswerSize bounds a unary answer, which is read whole before it is passed on.
const MaxAnswerSize = 64 << 20

// SmallBody is the size up to which a request's body is not worth dropping.
const SmallBody = 8 << 10

// Request is a call that policy has allowed.
type Request struct {
	Agents *agents.Set
	// Agent is one of its instances, if it has several.
	Agent *agents.Agent
	Call  *a2a.Call
	// To is the interface through which the agent gets it.
	To protocol.Interface
	// Header is what the agent may see of the caller. Send adds to it.
	Header http.Header
	Memory *inflight.Reservation
	Record *telemetry.Record
}

// Response is the start of what an agent says. Close its Body.
type Response struct {
	Status int
	Header http.Header
	// Streams is set if Body has events, and not one answer.
	Streams bool
	Body    Body
	// RequestDropped is set if the call's body has been sent whole, and nothing here refers to it any more.
	RequestDropped bool
}

// Body is the rest of a Response. Reading ends when the context of Send does.
type Body interface {
	// Answer reads a unary answer whole. Its bytes stay reserved. Only then are the status and the header final.
	Answer() ([]byte, error)
	// Next reads one event, or returns io.EOF. Its bytes stay reserved until the reader shrinks the reservation.
	// It calls beforeWait whenever it may have to wait for the agent, and fails with that function's error.
	Next(beforeWait func() error) (a2a.Event, error)
	Close() error
}

// UnsentError says that the agent saw nothing of the call.
type UnsentError struct {
	// Refusal is what the caller is told.
	Refusal error
}

func (e *UnsentError) Error() string { return e.Refusal.Error() }

func (e *UnsentError) Unwrap() error { return e.Refusal }

// Send makes one request to the agent, and waits for the start of an answer that can be passed on.
func Send(ctx context.Context, req Request) (*Response, error) {
	if req.Call.IsPlainCardFetch() {
		return sendPlainCardFetch(ctx, req)
	}
	if req.To.InJSON() != protocol.DialectOf(req.Call) {
		return sendTranslated(ctx, req)
	}
	return sendAsItIs(ctx, req)
}

func sendAsItIs(ctx context.Context, req Request) (*Response, error) {
	if req.To.Binding == protocol.GRPC {
		return sendGRPC(ctx, req)
	}
	return sendHTTP(ctx, req)
}
