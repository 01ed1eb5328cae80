package upstream

import (
	"io"
	"sync"
)

// requestBody is a large body that can be let go once it has been sent. The response refers to its request, and
// would keep a bytes.Reader's body alive for as long as a stream lasts.
type requestBody struct {
	mu   sync.Mutex
	data []byte
	// sent is set once the transport has read all of data.
	sent bool
}

// open is a request's GetBody.
func (b *requestBody) open() (io.ReadCloser, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sent = false
	return io.NopCloser(&requestReader{body: b}), nil
}

// drop reports false, and keeps the body, if the agent has answered before it took all of it.
func (b *requestBody) drop() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.sent {
		b.data = nil
	}
	return b.sent
}

type requestReader struct {
	body *requestBody
	at   int
}

func (r *requestReader) Read(p []byte) (int, error) {
	b := r.body
	b.mu.Lock()
	defer b.mu.Unlock()
	if r.at >= len(b.data) {
		return 0, io.EOF
	}
	n := copy(p, b.data[r.at:])
	if r.at += n; r.at == len(b.data) {
		b.sent = true
	}
	return n, nil
}
