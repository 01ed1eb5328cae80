package gateway

import (
	"net/http"
	"slices"
	"time"
)

// A caller has Patience to send or take each stride of a body. One that is
// slower only holds a connection, and is cut off.
const (
	Patience = 15 * time.Second
	stride   = 64 << 10
)

// allowWrite gives the caller Patience to take what is written next.
func (x *exchange) allowWrite() { allowWrite(x.w) }

func allowWrite(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(Patience))
}

// withWriteTimeout is for the pages that are answered at once, outside any exchange.
func withWriteTimeout(next http.Handler) http.Handler {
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
