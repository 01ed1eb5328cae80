package frontend

import (
	"bytes"
	"net/http"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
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
	// sawID is set once an event has had an id, and broken if the stream must not end cleanly.
	sawID, broken bool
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
	out.keepAlive = time.AfterFunc(out.interval, out.sendKeepAlive)
	out.mu.Unlock()
	_ = out.send(nil) // the headers go at once
	return out
}

// beginKeepAlives starts a stream before the agent has the call.
func (x *exchange) beginKeepAlives(interval time.Duration, abort func(error)) *eventWriter {
	out := x.beginEvents(pipeline.Stream{Status: http.StatusOK, KeepAlive: interval, Abort: abort})
	out.sendKeepAlive()
	return out
}

// continueEvents puts the agent's stream on the one that keep-alives have begun, or begins one if that is nil.
func (x *exchange) continueEvents(begun *eventWriter, stream pipeline.Stream) *eventWriter {
	if begun == nil {
		return x.beginEvents(stream)
	}
	begun.mu.Lock()
	defer begun.mu.Unlock()
	begun.interval = stream.KeepAlive
	return begun
}

// joined returns the blocks of events as one. It does not copy a lone event, which may be large.
func joined(events []a2a.Event, blockOf func(a2a.Event) []byte) []byte {
	if len(events) == 1 {
		return blockOf(events[0])
	}
	blocks := make([][]byte, len(events))
	for i, event := range events {
		blocks[i] = blockOf(event)
	}
	return bytes.Join(blocks, nil)
}

// send ends the call if the caller does not take the block, and writes nothing after that.
func (w *eventWriter) send(block []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.sawID = w.sawID || bytes.HasPrefix(block, []byte("id:")) || bytes.Contains(block, []byte("\nid:"))
	return w.write(block)
}

func (w *eventWriter) write(block []byte) error {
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

// sendKeepAlive leaves the blank line out once an event has had an id. From then on Python's reader
// makes an empty event of every blank line, on which its SDK crashes up to 0.3.22.
func (w *eventWriter) sendKeepAlive() {
	w.mu.Lock()
	defer w.mu.Unlock()
	comment := ": keep-alive\n"
	if !w.sawID {
		comment += "\n"
	}
	_ = w.write([]byte(comment)) // which has ended the call
}

// breakOff sends a last block, and has close cut the stream short.
func (w *eventWriter) breakOff(block []byte) {
	_ = w.send(block) // a caller that has left needs no answer
	w.broken = true
}

func (w *eventWriter) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	w.keepAlive.Stop()
	if w.broken { // the end of the body cannot be written then, so the connection or the HTTP/2 stream is dropped
		_ = http.NewResponseController(w.x.w).SetWriteDeadline(time.Unix(1, 0))
		return
	}
	allowWrite(w.x.w) // for the end of the body
}
