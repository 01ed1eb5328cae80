package frontend

import (
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

// readBody reads the whole body into reserved memory.
func (x *exchange) readBody(most int64) ([]byte, error) {
	source := &pacedBody{x: x, nextChunk: chunkSize}
	body, start, err := x.Read(source, x.r.ContentLength, most)
	if x.unread.ended = err == nil || source.broken; err != nil {
		x.keepStart(start)
	}
	return body, err
}

// pacedBody gives the caller IOTimeout for each chunk. Its errors, but for io.EOF, are refusals.
type pacedBody struct {
	x               *exchange
	read, nextChunk int64
	broken          bool
}

func (b *pacedBody) Read(p []byte) (int, error) {
	x := b.x
	if b.read >= b.nextChunk && b.read != x.r.ContentLength { // after the end, a deadline would cancel the call
		b.nextChunk = b.read + chunkSize
		_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(IOTimeout))
		if time.Since(x.Record.Start) > IOTimeout {
			x.DropPolicy()
		}
	}
	n, err := x.r.Body.Read(p)
	b.read += int64(n)
	switch b.broken = err != nil && (!errors.Is(err, io.EOF) || b.read < x.r.ContentLength); {
	case !b.broken:
		return n, err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return n, refusal.New(refusal.RequestTimeout)
	default:
		return n, refusal.Hinted(refusal.InvalidRequest, "Send the whole body: it broke off after %d bytes", b.read)
	}
}
