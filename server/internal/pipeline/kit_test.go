package pipeline

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/store/storetest"
	"github.com/sentinel/sentinel/server/tasks"
	"github.com/sentinel/sentinel/telemetry"
	h "github.com/sentinel/sentinel/test/harness"
)

// rig is a pipeline with the agents echo and other. Only their cards come over the network: calls go to a fake.
type rig struct {
	*Pipeline
	t    *testing.T
	sent []upstream.Request
	// agent answers each call that reaches it.
	agent func(context.Context) (*upstream.Response, error)
}

// newRig takes more top-level keys of the configuration.
func newRig(t *testing.T, keys string) *rig {
	t.Parallel()
	ctx, db, log := t.Context(), storetest.Open(t), slog.New(slog.DiscardHandler)
	yaml := "agents: [{name: echo, url: '" + h.NewAgent(t).URL + "'}, {name: other, url: '" + h.NewAgent(t).URL + "'}]\n" + keys
	cfg, err := config.Parse("", []byte(yaml), nil)
	h.Must(t, err)
	s := Snapshot{
		Config: cfg, Replay: replay.New(cfg.Security.Replay, replay.NewStore(nil)), Webhooks: push.NewChecker(cfg.Security.Push),
		Tasks: tasks.NewOwners(db, cfg.Security.Tasks, log), Slots: &limits.Slots{}, Inflight: &inflight.Table{},
	}
	s.Relay = push.NewRelay(db, s.Tasks, nil, log) // it delivers nothing, and so records nothing, before its first Use
	source := policy.SourceOf(cfg)
	if dir := cfg.Security.PolicyDir; dir != "" {
		folder, err := policy.ReadFolder(dir)
		h.Must(t, err)
		source.Folders = []policy.Folder{folder}
	}
	s.Policy, err = policy.New(ctx, source)
	h.Must(t, err)
	s.Limits, err = limits.New(cfg.Listen, cfg.Security.RateLimit, nil, nil)
	h.Must(t, err)
	s.Agents, err = agents.NewSet(ctx, cfg, db, nil, log)
	h.Must(t, err)
	s.Agents.Start()
	t.Cleanup(func() {
		s.Agents.Stop()
		s.Limits.Close(nil)
		s.Tasks.Close()
	})
	r := &rig{Pipeline: New(s), t: t}
	r.answers(result(`{"kind":"message","messageId":"m","role":"agent","parts":[]}`))
	r.send = func(ctx context.Context, req upstream.Request) (*upstream.Response, error) {
		r.sent = append(r.sent, req)
		return r.agent(ctx)
	}
	return r
}

func result(json string) string { return `{"jsonrpc":"2.0","id":1,"result":` + json + `}` }

func task(id, more string) string {
	return `{"kind":"task","id":"` + id + `","contextId":"of-` + id + `","status":{"state":"working"}` + more + `}`
}

func (r *rig) answers(body string) {
	r.agent = func(context.Context) (*upstream.Response, error) {
		return &upstream.Response{Status: http.StatusOK, Header: http.Header{}, Body: &fakeBody{answer: body}}, nil
	}
}

// streams has the agent send events. With staysOpen it is then silent until the call ends.
func (r *rig) streams(staysOpen bool, events ...string) {
	r.agent = func(ctx context.Context) (*upstream.Response, error) {
		body := &fakeBody{events: events}
		if staysOpen {
			body.until = ctx
		}
		return &upstream.Response{Status: http.StatusOK, Header: http.Header{}, Streams: true, Body: body}, nil
	}
}

type fakeBody struct {
	answer string
	events []string
	until  context.Context
}

func (b *fakeBody) Answer() ([]byte, error) { return []byte(b.answer), nil }

func (b *fakeBody) Next(beforeWait func() error) (a2a.Event, error) {
	if err := beforeWait(); err != nil {
		return a2a.Event{}, err
	}
	switch {
	case len(b.events) > 0:
		data := b.events[0]
		b.events = b.events[1:]
		return a2a.Event{Raw: []byte("data: " + data + "\n\n"), Data: []byte(data)}, nil
	case b.until != nil:
		<-b.until.Done()
		return a2a.Event{}, b.until.Err()
	default:
		return a2a.Event{}, io.EOF
	}
}

func (*fakeBody) Close() error { return nil }

// fakeFrontend is one call, and remembers what the pipeline asks and tells it.
type fakeFrontend struct {
	*Exchange
	Call    Call
	caller  *auth.Caller
	authErr error
	body    string
	onEvent func()

	bodyWasRead bool
	answer      Answer
	events      []a2a.Event
	outcomes    []Outcome
}

func (r *rig) begin() *Exchange {
	return r.Begin(r.t.Context(), &telemetry.Record{}, Origin{Client: limits.Client{Addr: netip.MustParseAddr("192.0.2.1")}})
}

// call prepares a JSON-RPC call to echo by a verified user.
func (r *rig) call(user, body string) *fakeFrontend {
	f := &fakeFrontend{
		Exchange: r.begin(), body: body, onEvent: func() {},
		caller: &auth.Caller{Scheme: auth.SchemeBearer, Subject: user, Verified: true, Key: user, Owner: user},
	}
	f.Call = Call{
		Frontend: f, Protocol: string(a2a.JSONRPC), Agent: r.Agents.Named("echo"),
		Request: a2a.Request{Method: http.MethodPost, Path: "/", Header: http.Header{"Content-Type": {"application/json"}}},
	}
	return f
}

// want runs the call, and holds it to a refusal's reason, or to none. Whatever its end, it must leave nothing behind.
func (f *fakeFrontend) want(t *testing.T, reason refusal.Reason) *fakeFrontend {
	t.Helper()
	f.Run(t.Context(), f.Call)
	if len(f.outcomes) != 1 {
		t.Fatalf("the call was finished %d times", len(f.outcomes))
	}
	if err := f.outcomes[0].Err; (err == nil) != (reason == "") || err != nil && refusal.From(err).Reason != reason {
		t.Fatalf("the call ended with %v, want %q", err, reason)
	}
	h.Equal(t, "open calls", len(f.Inflight.Calls.All()), 0)
	h.Equal(t, "open streams", OpenStreams(f.Slots, "echo"), 0)
	h.Equal(t, "bytes held", f.Inflight.Memory.Used(), 0)
	return f
}

// heard is all that the caller got.
func (f *fakeFrontend) heard() string {
	var text strings.Builder
	text.Write(f.answer.Body)
	for _, event := range f.events {
		text.Write(event.Raw)
		text.Write(event.Data)
	}
	return text.String()
}

func (f *fakeFrontend) Authenticate(*auth.Authenticator) (*auth.Caller, error) {
	return f.caller, f.authErr
}

func (f *fakeFrontend) Reauthenticate(with *auth.Authenticator) (*auth.Caller, error) {
	return f.Authenticate(with)
}

func (*fakeFrontend) KeepAlive(time.Duration, func(error)) {}

func (f *fakeFrontend) ReadBody() ([]byte, error) {
	f.bodyWasRead = true
	return []byte(f.body), f.Hold([]byte(f.body))
}

func (*fakeFrontend) AgentURL(name string) string { return "fake://gateway/" + name }

func (*fakeFrontend) ListenerURL() string { return "http://gateway.invalid" }

func (f *fakeFrontend) Answer(answer Answer) error {
	f.answer, f.Record.Status = answer, answer.Status
	return nil
}

func (f *fakeFrontend) BeginStream(stream Stream) error {
	if !stream.Requested {
		return ErrUnary
	}
	f.Record.Status = stream.Status
	return nil
}

func (f *fakeFrontend) Send(events ...a2a.Event) error {
	f.events = append(f.events, events...)
	f.onEvent()
	return nil
}

func (f *fakeFrontend) Finish(outcome Outcome) {
	if f.outcomes = append(f.outcomes, outcome); outcome.Err != nil {
		f.Refuse(refusal.From(outcome.Err))
	}
	f.Release()
}
