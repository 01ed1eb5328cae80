package gateway

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// keepAliveInterval is well under the idle timeouts of common load balancers.
const keepAliveInterval = 15 * time.Second

func streamsKey(agent string) string { return "streams\x00" + agent }

// OpenStreams counts the streams to an agent, under whichever snapshot they began.
func (s *Snapshot) OpenStreams(agent string) int { return s.Slots.InUse(streamsKey(agent)) }

func (x *exchange) holdStream(up *upstream) error {
	release, ok := x.Slots.Acquire(streamsKey(x.agent.Config.Name), x.agent.Config.MaxStreams)
	if !ok {
		return refusal.New(refusal.StreamLimit)
	}
	up.releaseStream = release
	return nil
}

// relayStream passes each event on as soon as it is whole.
func (x *exchange) relayStream(up *upstream, resp *http.Response) error {
	if up.releaseStream == nil {
		if x.call.Operation != a2a.Send && !x.call.Extra || x.errand != nil {
			return x.failure(up, errors.New("the agent answered a unary call with a stream"))
		}
		if err := x.holdStream(up); err != nil {
			return err
		}
	}
	idle := x.agent.Config.StreamIdleTimeout
	stream, began := &telemetry.Stream{}, time.Now()
	x.record.Stream = stream
	defer func() { stream.Duration = time.Since(began) }()

	out := x.beginStream(up, resp, min(keepAliveInterval, idle/3))
	defer out.close()
	events := a2a.NewEventReader(resp.Body)
	for {
		up.deadline.Reset(idle)
		event, err := events.Next()
		up.deadline.Stop()
		if errors.Is(err, io.EOF) {
			x.record.EndUpstream()
			return nil
		}
		if err == nil && isObject(event.Data) { // no client finds an id in anything else
			err = x.learn(event.Data)
		}
		if err == nil {
			event.Raw, err = x.restoreWebhooks(up.ctx, event.Raw)
		}
		if err != nil {
			return out.fail(x.failure(up, err))
		}
		if x.errand != nil {
			event.Raw = x.errand.Frame(event.Data)
		}
		if err := out.send(event.Raw); err != nil {
			return x.failure(up, err)
		}
		if event.Data != nil {
			stream.Events++
		}
	}
}

func isObject(data []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) }

// eventWriter writes whole blocks to the caller, and a comment whenever it has been quiet.
type eventWriter struct {
	x        *exchange
	up       *upstream
	interval time.Duration

	mu        sync.Mutex
	keepAlive *time.Timer
	closed    bool
}

func (x *exchange) beginStream(up *upstream, resp *http.Response, keepAlive time.Duration) *eventWriter {
	header := x.w.Header()
	header.Set("Content-Type", "text/event-stream")
	header.Set("Cache-Control", "no-cache")
	header.Set("X-Accel-Buffering", "no")
	x.copyHeaderToCaller(resp.Header)
	x.record.Status = resp.StatusCode
	x.w.WriteHeader(resp.StatusCode)

	out := &eventWriter{x: x, up: up, interval: keepAlive}
	out.mu.Lock()
	out.keepAlive = time.AfterFunc(keepAlive, func() { _ = out.send([]byte(": keep-alive\n\n")) })
	out.mu.Unlock()
	_ = out.send(nil) // the headers go at once
	return out
}

// send cancels the upstream call if the caller does not take the block.
func (w *eventWriter) send(block []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return nil
	}
	control := http.NewResponseController(w.x.w)
	err := w.x.write(block)
	if err == nil {
		err = control.Flush()
	}
	if err != nil {
		w.up.cancel(err)
		return err
	}
	w.keepAlive.Reset(w.interval)
	return control.SetWriteDeadline(time.Time{}) // HTTP/2 would reset a quiet stream at the deadline
}

// fail tells the caller why the stream ends, since the status has long been sent.
func (w *eventWriter) fail(err error) error {
	if w.x.errand == nil {
		_ = w.send([]byte("event: error\ndata: " + string(refusal.From(err).Body(w.x.audience())) + "\n\n"))
	}
	return err
}

func (w *eventWriter) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	w.keepAlive.Stop()
	w.x.allowWrite() // for the end of the body
}
