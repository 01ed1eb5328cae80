package gateway

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// keepAliveInterval is well under the idle timeouts of common load balancers.
const keepAliveInterval = 15 * time.Second

func streamsKey(agent string) string { return "streams\x00" + agent }

// OpenStreams counts the streams to an agent, under whichever snapshot they began.
func (s *Snapshot) OpenStreams(agent string) int { return s.Slots.InUse(streamsKey(agent)) }

func (x *exchange) holdStream(up *upstream) error {
	key, most := streamsKey(x.agent.Config.Name), x.agent.Config.MaxStreams
	releaseShare := func() {}
	if group := x.group(); group != "" {
		var ok bool
		if releaseShare, ok = x.Slots.Acquire(key+"\x00"+group, limits.GroupShare(most)); !ok {
			return refusal.Hinted(refusal.StreamLimit, "Wait for a stream to end: unverified callers like you hold their share of agents[].max_streams")
		}
	}
	release, ok := x.Slots.Acquire(key, most)
	if !ok {
		releaseShare()
		return refusal.New(refusal.StreamLimit)
	}
	up.releaseStream = func() {
		release()
		releaseShare()
	}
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
	events.ReserveWith(func(bytes int64) error { return x.memory.Reserve(up.ctx, bytes) })
	for held := x.memory.Bytes(); ; x.memory.ShrinkTo(held) {
		up.deadline.Reset(idle)
		event, err := events.Next()
		up.deadline.Stop()
		if errors.Is(err, io.EOF) {
			x.record.EndUpstream()
			return nil
		}
		if err == nil {
			event.Raw, err = x.rewrite(event.Raw, func() ([]byte, error) { return x.inspectEvent(up, event) })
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

// inspectEvent learns from an event, and returns the block that the caller may see.
func (x *exchange) inspectEvent(up *upstream, event a2a.Event) ([]byte, error) {
	if isObject(event.Data) { // no client finds an id in anything else
		if err := x.learn(event.Data); err != nil {
			return nil, err
		}
	}
	return x.restoreWebhooks(up.ctx, event.Raw)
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
