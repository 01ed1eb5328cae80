package frontend

import (
	"net/http"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/internal/pipeline"
)

// eventWriter writes whole server-sent events to the caller, and a comment whenever it has been quiet.
type eventWriter struct {
	x        *exchange
	abort    func(error)
	interval time.Duration

	mu        sync.Mutex
	keepAlive *time.Timer
	closed    bool
	failed    error
}

func (x *exchange) beginEvents(stream pipeline.Stream) *eventWriter {
	header := x.w.Header()
	header.Set("Content-Type", "text/event-stream")
	header.Set("Cache-Control", "no-cache")
	header.Set("X-Accel-Buffering", "no")
	x.addHeader(stream.Header)
	x.Record.Status = stream.Status
	x.w.WriteHeader(stream.Status)

	out := &eventWriter{x: x, abort: stream.Abort, interval: stream.KeepAlive}
	out.mu.Lock()
	out.keepAlive = time.AfterFunc(out.interval, func() { _ = out.send([]byte(": keep-alive\n\n")) })
	out.mu.Unlock()
	_ = out.send(nil) // the headers go at once
	return out
}

// send ends the call if the caller does not take the block, and writes nothing after that.
func (w *eventWriter) send(block []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed || w.failed != nil {
		return w.failed
	}
	control := http.NewResponseController(w.x.w)
	if w.failed = w.x.write(block); w.failed == nil {
		w.failed = control.Flush()
	}
	if w.failed != nil {
		w.abort(w.failed)
		return w.failed
	}
	w.keepAlive.Reset(w.interval)
	return control.SetWriteDeadline(time.Time{}) // HTTP/2 would reset a quiet stream at the deadline
}

func (w *eventWriter) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	w.keepAlive.Stop()
	allowWrite(w.x.w) // for the end of the body
}
