package gateway

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/connections"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/jsonscan"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// A refused body is searched for its JSON-RPC id and method up to listen.max_body_size or leastPeek,
	// whichever is more, for maxPeekTime, and by maxPeeks refusals at once.
	leastPeek   = 1 << 20
	maxPeekTime = 2 * time.Second
	maxPeeks    = 512
	maxIDBytes  = 1024
)

// unreadBody is what is left of a body that was not parsed.
type unreadBody struct {
	// start is what has been read of it, or something short with the same id and method.
	start []byte
	// ended is set if no more can be read, and cut if start does not lead up to the rest.
	ended, cut bool
}

// refuse records why the exchange ends, and tells the caller unless an answer has begun.
func (x *exchange) refuse(refused *refusal.Error) {
	x.note(refused)
	if x.record.Status != 0 {
		return
	}
	if status := refused.Status(); !x.forwarded && (status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable) {
		x.nonce.Return(x.r.Context())
	}
	if !x.forwarded {
		_ = x.countAsStranger() // or tokens that permit nothing, which a shared issuer gives to anyone, could use up the limit
		x.share.Refund(x.r.Context())
		if x.hook != nil {
			x.Relay.Abandon(x.r.Context(), x.hook)
		}
	}
	x.release() // before the caller can try again, and before anything waits for the caller
	x.writeRefusal(refused)
}

func (x *exchange) note(refused *refusal.Error) {
	if x.forwarded {
		x.record.Failure = string(refused.Reason)
	} else {
		x.record.Blocked, x.record.BlockReason = true, string(refused.Reason)
		if x.record.Reason == "" {
			x.record.Reason = string(refused.Reason)
		}
	}
	x.record.Cause = refused.Cause
}

func (x *exchange) audience() refusal.Audience {
	audience := refusal.Audience{BaseURL: x.baseURL(x.r, x.client), JSONRPC: a2a.BindingOf(x.path) == a2a.JSONRPC}
	switch {
	case x.visit != nil:
		audience.Render = x.visit.Render
	case x.call != nil:
		audience.ID, audience.Legacy = []byte(x.call.ID), x.call.Version == a2a.V03
	}
	return audience
}

// writeRefusal answers a call whose body may be unread. That body passes through a small buffer, and is not kept.
func (x *exchange) writeRefusal(refused *refusal.Error) {
	control, rest := http.NewResponseController(x.w), io.Reader(nil)
	if !x.unread.ended && x.r.ContentLength != 0 {
		deadline := time.Now() // with no place, not even net/http may wait for the body
		from := inflight.Holder{Caller: limits.AddressKey(x.client.Addr)}
		if !connections.HasManyHeaders(x.r) && x.Inflight.Refusals.Take(from, maxPeeks) == nil {
			defer x.Inflight.Refusals.Leave(from)
			rest, deadline = io.LimitReader(x.r.Body, max(leastPeek, int64(x.Config.Listen.MaxBodySize))), deadline.Add(maxPeekTime)
		}
		_ = control.SetReadDeadline(deadline)
	}
	if x.call == nil && x.visit == nil && x.record.Operation == "" {
		x.outlineCall(rest)
	}
	// Many clients read nothing until they have sent everything, and would see a reset in the place of the refusal.
	drains := rest != nil && x.r.ProtoMajor == 1 && x.r.ContentLength > stride && x.r.ContentLength <= int64(x.Config.Listen.MaxBodySize) &&
		control.EnableFullDuplex() == nil
	if drains {
		x.w.Header().Set("Connection", "close") // the rest may not come in time
	}
	x.allowWrite()
	x.record.Status = refused.Write(x.w, x.audience())
	if drains && control.Flush() == nil {
		_, _ = io.Copy(io.Discard, rest)
	}
}

// outlineCall finds enough of a call that was not parsed to address its refusal, and to name it in the record. Rest may be nil.
func (x *exchange) outlineCall(rest io.Reader) {
	request := x.request()
	if a2a.BindingOf(x.path) == a2a.JSONRPC {
		body := io.Reader(bytes.NewReader(x.unread.start))
		if rest != nil && !x.unread.cut {
			body = io.MultiReader(body, rest)
		}
		request.Body = outlineOf(body)
	}
	x.call, _ = a2a.Parse(request) // it returns as much as it has understood
	x.record.Operation = string(x.call.Operation)
}

// outlineOf is a JSON-RPC call with only the id and the method of body.
func outlineOf(body io.Reader) []byte {
	outline, names := []byte(`{"jsonrpc":"2.0"`), []string{"id", "method"}
	for i, value := range jsonscan.Members(body, maxIDBytes, names...) {
		if value != nil {
			outline = fmt.Appendf(outline, ",%q:%s", names[i], value)
		}
	}
	return append(outline, '}')
}

// keepStart keeps little of a body that is refused, since its memory is given back before the refusal is written.
func (x *exchange) keepStart(pieces [][]byte) {
	readers, size := make([]io.Reader, len(pieces)), 0
	for i, piece := range pieces {
		readers[i], size = bytes.NewReader(piece), size+len(piece)
	}
	if x.unread.cut = size > stride; x.unread.cut {
		x.unread.start = outlineOf(io.MultiReader(readers...))
	} else {
		x.unread.start = bytes.Join(pieces, nil)
	}
}
