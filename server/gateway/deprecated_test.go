package gateway_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/gateway"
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

// snapshotFor is built as a program that embeds the release builds it.
func snapshotFor(t *testing.T, agent *h.Agent, observe func(*telemetry.Record)) (s gateway.Snapshot) {
	db, log := storetest.Open(t), slog.New(slog.DiscardHandler)
	must := func(err error) { h.Must(t, err) }
	cfg, err := config.Parse("", []byte("agents: [{name: echo, url: '"+agent.URL+"'}]\n"+
		"security: {policies: [{name: no-mallory, effect: deny, conditions: {user: [mallory]}}]}"), nil)
	must(err)
	s.Recorder, err = telemetry.NewRecorder(t.Context(), telemetry.Options{Stdout: io.Discard, Observe: observe})
	must(err)
	s.Auth, err = auth.New(cfg.Security.Auth, nil, log)
	must(err)
	s.Agents, err = agents.NewSet(t.Context(), cfg, db, nil, log)
	must(err)
	s.Limits, err = limits.New(cfg.Listen, cfg.Security.RateLimit, nil, nil)
	must(err)
	s.Policy, err = policy.New(t.Context(), policy.SourceOf(cfg))
	must(err)
	s.Config, s.Slots, s.Replay = cfg, &limits.Slots{}, replay.New(cfg.Security.Replay, replay.NewStore(nil))
	s.Tasks = tasks.NewOwners(db, cfg.Security.Tasks, log)
	s.Relay = push.NewRelay(db, s.Tasks, s.Recorder, log)
	s.Agents.Start()
	t.Cleanup(func() {
		s.Agents.Stop()
		s.Tasks.Close()
	})
	return s
}

// ask sends the body as a message for the user that the query names.
func ask(v *gateway.Visit) error {
	v.Render = func(entry refusal.Entry) (string, []byte) { return "text/plain", []byte("no: " + entry.Reason) }
	if err := v.Admit(); err != nil {
		return err
	}
	text, err := v.Body(100)
	if err != nil {
		return err
	}
	user, dialect := v.R.FormValue("user"), a2a.Interface{Version: a2a.V03, Binding: a2a.JSONRPC}
	errand := &gateway.Errand{
		Caller: &auth.Caller{Subject: user, Verified: true, Key: user, Owner: user}, Agent: v.Agents().Named("echo"),
		Request: dialect.Send(a2a.Order{Text: string(text), Stream: v.R.Form.Has("stream")}),
		Frame:   func(data []byte) []byte { return []byte("[" + string(data) + "]") },
	}
	switch err := v.Run(v.R.Context(), errand); {
	case err != nil:
		return err
	case v.Record.Status != 0:
		v.EndStream([]byte("done"))
	default:
		v.Answer(errand.Status, "text/plain", errand.Answer)
	}
	return nil
}

func TestAWingStillRunsErrandsThroughThePipeline(t *testing.T) {
	var records []*telemetry.Record
	agent := h.NewAgent(t)
	snapshot := snapshotFor(t, agent, func(record *telemetry.Record) { records = append(records, record) })
	snapshot.Wings = []gateway.Wing{{Protocol: "ask", Owns: func(path string) bool { return path == "/ask" }, Serve: ask}}
	handler := gateway.New(snapshot)
	post := func(target, body string) string {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodPost, "http://localhost"+target, strings.NewReader(body))
		r.Header.Set("Authorization", "Bearer for-the-wing")
		handler.ServeHTTP(deadlineRecorder{w}, r)
		return w.Body.String()
	}

	h.Equal(t, "a denied errand", post("/ask?user=mallory", "hello"), "no: "+string(refusal.PolicyViolation))
	agent.WantCalls(t, 0)
	h.Contains(t, post("/ask?user=alice", "hello"), `"role":"agent"`)
	h.Contains(t, agent.LastCall(t).Body, "hello")
	h.Equal(t, "the agent's Authorization", agent.LastCall(t).Header.Get("Authorization"), "")
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) { h.Emit(w, "data: {}\n\n") })
	h.Equal(t, "a stream", post("/ask?user=alice&stream", "hello"), "[{}]done")

	h.Equal(t, "records", len(records), 3)
	h.Equal(t, "the last record", []string{records[2].Subject, records[2].Agent}, []string{"alice", "echo"})
	h.Equal(t, "open streams", snapshot.OpenStreams("echo"), 0)
}

// deadlineRecorder takes deadlines, as a connection does.
type deadlineRecorder struct{ *httptest.ResponseRecorder }

func (deadlineRecorder) SetWriteDeadline(time.Time) error { return nil }
