package frontend

import (
	"net/http"
	"slices"
	"time"
)

// A caller has IOTimeout to send or take each chunk of a body. One that is
// slower only holds a connection, and is cut off.
const (
	IOTimeout = 15 * time.Second
	chunkSize = 64 << 10
)

// allowWrite gives the caller IOTimeout to take what is written next.
func allowWrite(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(IOTimeout))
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
		allowWrite(x.w) // for the headers
	}
	for chunk := range slices.Chunk(body, chunkSize) {
		allowWrite(x.w)
		if _, err := x.w.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}
