package gateway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/jsonscan"
	"github.com/sentinel/sentinel/server/refusal"
)

// What is made of a document takes memory too. These are generous estimates, in bytes.
const (
	// A body is held once as it came, and once as the text that is read out of it.
	bodyCopies = 2

	// The A2A parser builds at most maxParsedValues, and keeps the keys of each open object.
	bytesPerValue, maxParsedValues = 256, 100_000
	bytesPerKey                    = 96
	bytesPerLevel                  = 256
	// A wing decodes every value, into less.
	bytesPerDecodedValue = 64

	// A document of at most smallDocument bytes is not worth measuring.
	smallDocument = 4 << 10
)

// parseCost is what reading doc as A2A needs for a moment.
func parseCost(doc []byte) int64 {
	if len(doc) <= smallDocument {
		return int64(len(doc)) * 8
	}
	shape := jsonscan.Measure(doc)
	return min(shape.Values, maxParsedValues)*bytesPerValue + shape.OpenKeys*bytesPerKey + shape.Depth*bytesPerLevel
}

// decodeCost is what a wing needs to decode doc whole.
func decodeCost(doc []byte) int64 {
	shape := jsonscan.Measure(doc)
	return shape.Values*bytesPerDecodedValue + shape.OpenKeys*bytesPerKey + shape.Depth*bytesPerLevel
}

func (x *exchange) reserve(bytes int64) error {
	return x.memoryFailure(x.memory.Reserve(x.r.Context(), bytes))
}

// borrow is for what is given back as soon as some work is done.
func (x *exchange) borrow(bytes int64) error {
	return x.memoryFailure(x.memory.Borrow(x.r.Context(), bytes))
}

// memoryFailure puts a lack of memory into words, and passes any other error on.
func (x *exchange) memoryFailure(err error) error {
	var hint string
	switch {
	case errors.Is(err, inflight.ErrNoMemory):
		hint = "Try again shortly, with fewer large calls at once: the memory of listen.max_buffered, or your share of it, is in use"
	case errors.Is(err, inflight.ErrNeverFit):
		hint = "Ask for less, or ask the operator to raise the gateway's memory limit: this call alone would exceed it"
	case errors.Is(err, context.Canceled):
		return refusal.New(refusal.CallerLeft)
	case errors.Is(err, ErrShutdown):
		return refusal.New(refusal.ShuttingDown)
	default:
		return err
	}
	if x.forwarded {
		hint += ". The agent may have acted on the call"
	} else {
		x.record.Reason = "listen.max_buffered"
	}
	return &refusal.Error{Reason: refusal.GlobalLimit, Hint: hint, RetryAfter: time.Second, Cause: err}
}

// readWhole reads an agent's answer into reserved memory.
func (x *exchange) readWhole(resp *http.Response) ([]byte, error) {
	length := resp.ContentLength
	if resp.Body == http.NoBody {
		length = 0
	}
	answer, _, err := x.memory.ReadAll(x.r.Context(), inflight.Body{Source: resp.Body, Length: length, Limit: maxAnswerSize, Copies: 1})
	if errors.Is(err, inflight.ErrTooLarge) {
		return nil, fmt.Errorf("%w: over %d bytes", err, maxAnswerSize)
	}
	return answer, err
}

// rewrite runs change, which parses doc and may replace it, with the memory that this takes.
func (x *exchange) rewrite(doc []byte, change func() ([]byte, error)) ([]byte, error) {
	held, cost := x.memory.Bytes(), parseCost(doc)
	if x.call.Operation == a2a.ExtendedCard || bytes.Contains(doc, []byte("/push")) { // all else passes as it is
		cost += int64(len(doc))
	}
	if err := x.borrow(cost); err != nil {
		return nil, err
	}
	changed, err := change()
	x.memory.ShrinkTo(held + max(int64(len(changed)-len(doc)), 0))
	return changed, err
}

// holdOnly leaves the call with what it needs while the caller takes its answer. One that
// fits the connection's buffers needs nothing, so its place is free before the caller can send the next call.
func (x *exchange) holdOnly(answer []byte) error {
	size := int64(len(answer))
	switch {
	case size <= stride:
		x.release()
		return nil
	case x.visit != nil: // the wing still has what it made the answer of
		x.memory.ShrinkTo(2 * size)
	}
	return x.reserve(size - x.memory.Bytes())
}
