package gateway

import (
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/refusal"
)

// readBody reads the whole body into reserved memory.
func (x *exchange) readBody(most int64) ([]byte, error) {
	if x.errand != nil { // its visit has been read, so a read deadline would now cancel the call
		if body := x.errand.Request.Body; int64(len(body)) <= most {
			return body, x.reserve(int64(len(body)) * bodyCopies)
		}
		return nil, x.tooLarge(most)
	}
	source := &pacedBody{x: x, nextStride: stride}
	body, start, err := x.memory.ReadAll(x.r.Context(), inflight.Body{Source: source, Length: x.r.ContentLength, Limit: most, Copies: bodyCopies})
	if x.unread.ended = err == nil || source.broken; err == nil {
		return body, nil
	}
	switch x.keepStart(start); {
	case errors.Is(err, inflight.ErrTooLarge):
		return nil, x.tooLarge(most)
	case !source.broken:
		return nil, x.memoryFailure(err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, refusal.New(refusal.RequestTimeout)
	default:
		return nil, refusal.Hinted(refusal.InvalidRequest, "Send the whole body: it broke off after %d bytes", source.read)
	}
}

// pacedBody gives the caller Patience for each stride.
type pacedBody struct {
	x                *exchange
	read, nextStride int64
	broken           bool
}

func (b *pacedBody) Read(p []byte) (int, error) {
	x := b.x
	if b.read >= b.nextStride && b.read != x.r.ContentLength { // after the end, a deadline would cancel the call
		b.nextStride = b.read + stride
		_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(Patience))
		if time.Since(x.record.Start) > Patience {
			x.policy = nil // a slow upload must not keep alive a policy that has been replaced
		}
	}
	n, err := x.r.Body.Read(p)
	b.read += int64(n)
	b.broken = err != nil && (!errors.Is(err, io.EOF) || b.read < x.r.ContentLength)
	return n, err
}

func (x *exchange) tooLarge(most int64) error {
	if most != int64(x.Config.Listen.MaxBodySize) {
		return refusal.Hinted(refusal.BodyTooLarge, "Send at most %d bytes", most)
	}
	return refusal.Hinted(refusal.BodyTooLarge, "Send at most %d bytes, or raise listen.max_body_size", most)
}
