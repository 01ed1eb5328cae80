package gateway

import (
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

// A caller has Patience to send or take each stride of a body. One that is
// slower only holds a connection, and is cut off.
const (
	Patience = 15 * time.Second
	stride   = 64 << 10

	// maxPeek is how much of a refused body is read to find its JSON-RPC id, and maxPeekTime for how long.
	maxPeek     = 1 << 20
	maxPeekTime = 2 * time.Second
)

// readBody reads the whole body. With an error it returns what it got.
func (x *exchange) readBody(most int64) ([]byte, error) {
	if x.errand != nil { // its visit has been read, so a read deadline would now cancel the call
		if body := x.errand.Request.Body; int64(len(body)) <= most {
			return body, nil
		}
		return nil, x.tooLarge(most)
	}
	if x.r.ContentLength > most {
		return x.peekBody(), x.tooLarge(most)
	}
	// Memory follows the bytes that arrive, not the length that is announced.
	body := make([]byte, 0, min(max(x.r.ContentLength, 0), stride)+1)
	for nextStride := stride; ; {
		n, err := x.r.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		switch {
		case int64(len(body)) > most:
			return body, x.tooLarge(most)
		case errors.Is(err, io.EOF):
			return body, nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return body, refusal.New(refusal.RequestTimeout)
		case err != nil:
			return body, refusal.Hinted(refusal.InvalidRequest, "Send the whole body: it broke off after %d bytes", len(body))
		}
		if len(body) >= nextStride {
			nextStride = len(body) + stride
			_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(Patience))
		}
		if len(body) == cap(body) {
			body = slices.Grow(body, min(max(len(body), 2048), int(most)+1-len(body)))
		}
	}
}

func (x *exchange) tooLarge(most int64) error {
	if most != int64(x.Config.Listen.MaxBodySize) {
		return refusal.Hinted(refusal.BodyTooLarge, "Send at most %d bytes", most)
	}
	return refusal.Hinted(refusal.BodyTooLarge, "Send at most %d bytes, or raise listen.max_body_size", most)
}

// peekBody reads the start of a body that is refused unread.
func (x *exchange) peekBody() []byte {
	if x.r.ContentLength == 0 {
		return nil
	}
	_ = http.NewResponseController(x.w).SetReadDeadline(time.Now().Add(maxPeekTime))
	start, _ := io.ReadAll(io.LimitReader(x.r.Body, maxPeek))
	return start
}

// allowWrite gives the caller Patience to take what is written next.
func (x *exchange) allowWrite() { allowWrite(x.w) }

func allowWrite(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(Patience))
}

// withPatience is for the pages that are answered at once, outside any exchange.
func withPatience(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		allowWrite(w)
		next.ServeHTTP(w, r)
	})
}

func (x *exchange) write(body []byte) error {
	if len(body) == 0 {
		x.allowWrite() // for the headers
	}
	for chunk := range slices.Chunk(body, stride) {
		x.allowWrite()
		if _, err := x.w.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}
