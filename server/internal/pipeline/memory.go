package pipeline

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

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
	// An extension decodes every value, into less.
	bytesPerDecodedValue = 64

	// A header line takes this much beside its text, and small headers are part of what every connection takes.
	bytesPerLine, smallHeaders = 96, 4 << 10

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

// headerCost is what the headers of an agent's answer take.
func headerCost(header http.Header) int64 {
	size := 0
	for name, values := range header {
		for _, value := range values {
			size += len(name) + len(value) + bytesPerLine
		}
	}
	return int64(max(size-smallHeaders, 0))
}

// DecodeCost is what it takes to decode doc whole.
func DecodeCost(doc []byte) int64 {
	shape := jsonscan.Measure(doc)
	return shape.Values*bytesPerDecodedValue + shape.OpenKeys*bytesPerKey + shape.Depth*bytesPerLevel
}

// Reserve takes memory that is held for as long as a peer likes. Its error is a refusal.
func (x *Exchange) Reserve(bytes int64) error {
	return x.memoryFailure(x.Memory.Reserve(x.ctx, bytes))
}

// Borrow is Reserve for what is given back as soon as some work is done.
func (x *Exchange) Borrow(bytes int64) error {
	return x.memoryFailure(x.Memory.Borrow(x.ctx, bytes))
}

// Read reads a body of up to most bytes into reserved memory. Length is the announced one, or -1.
// With an error, which is a refusal or source's own, it returns what it has read, in pieces.
func (x *Exchange) Read(source io.Reader, length, most int64) (body []byte, start [][]byte, err error) {
	body, start, err = x.Memory.ReadAll(x.ctx, inflight.Body{Source: source, Length: length, Limit: most, Copies: bodyCopies})
	if errors.Is(err, inflight.ErrTooLarge) {
		return nil, start, x.tooLarge(most)
	}
	return body, start, x.memoryFailure(err)
}

// Hold is Read for a body that the front end has made itself, under listen.max_body_size.
func (x *Exchange) Hold(body []byte) error {
	if most := int64(x.Config.Listen.MaxBodySize); int64(len(body)) > most {
		return x.tooLarge(most)
	}
	return x.Reserve(int64(len(body)) * bodyCopies)
}

func (x *Exchange) tooLarge(most int64) error {
	if most != int64(x.Config.Listen.MaxBodySize) {
		return refusal.Hinted(refusal.BodyTooLarge, "Send at most %d bytes", most)
	}
	return refusal.Hinted(refusal.BodyTooLarge, "Send at most %d bytes, or raise listen.max_body_size", most)
}

// memoryFailure puts a lack of memory into words, and passes any other error on.
func (x *Exchange) memoryFailure(err error) error {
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
		x.Record.Reason = "listen.max_buffered"
	}
	return &refusal.Error{Reason: refusal.GlobalLimit, Hint: hint, RetryAfter: time.Second, Cause: err}
}
