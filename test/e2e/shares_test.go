package e2e

import (
	"net/http"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const withKeys = "security:\n  auth: {mode: passthrough-strict}\n"

func wantLimit(t *testing.T, resp *h.Response, setting string) {
	t.Helper()
	h.Contains(t, resp.Want(t, 429, "rate_limit_exceeded").Text("error", "hint"), setting)
	h.Equal(t, "has Retry-After", resp.Header.Get("Retry-After") != "", true)
}

func TestFourCallsAtOnceForEachCaller(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, withKeys, "limits: {max_concurrent: 5}")
	agent.Handle(h.HoldStream)
	stream := func() string { return h.RPC("message/stream", h.Message("hi")) }
	var last *h.Stream
	for range 4 {
		last = g.OpenStream(echo, stream(), h.Bearer("ann"))
	}
	wantLimit(t, g.Post(echo, h.Send("hi"), h.Bearer("ann")), "security.rate_limit.work.max_concurrent")
	g.OpenStream(echo, stream(), h.Bearer("ben"))
	wantLimit(t, g.Post(echo, h.Send("hi"), h.Bearer("cat")), "agents[].limits.max_concurrent")
	agent.WantCalls(t, 5)

	last.Close()
	g.RecordOf(last.Response)
	g.OpenStream(echo, stream(), h.Bearer("ann"))
}

func TestSendsAMinute(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, withKeys+"  rate_limit: {work: {per_minute: 2}}", "limits: {per_minute: 3}")
	g.Post(echo, h.Send("1"), h.Bearer("ann")).Want(t, 200)
	g.Post(echo, h.Send("2"), h.Bearer("ann")).Want(t, 200)
	wantLimit(t, g.Post(echo, h.Send("3"), h.Bearer("ann")), "security.rate_limit.work.per_minute")
	g.Post(echo, h.Send("1"), h.Bearer("ben")).Want(t, 200)
	wantLimit(t, g.Post(echo, h.Send("2"), h.Bearer("ben")), "agents[].limits.per_minute")
	agent.WantCalls(t, 3)
}

func TestReportedCostsUseUpTheBudget(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, withKeys)
	const message = `{"kind":"message","messageId":"m","role":"agent","parts":[]`
	for caller, handler := range map[string]http.HandlerFunc{
		"header": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Sentinel-Cost", "30")
			h.Answer(result(message+"}"))(w, r)
		},
		"metadata": h.Answer(result(message + `,"metadata":{"cost":29.5}}`)),
		"event": func(w http.ResponseWriter, _ *http.Request) {
			h.Emit(w, "data: "+result(message+`,"metadata":{"cost":30}}`)+"\n\n")
		},
	} {
		agent.Handle(handler)
		g.Post(echo, h.Send("1"), h.Bearer(caller)).Want(t, 200)
		g.Post(echo, h.Send("2"), h.Bearer(caller)).Want(t, 200)
		wantLimit(t, g.Post(echo, h.Send("3"), h.Bearer(caller)), "security.rate_limit.work.budget")
	}
}

func TestSharesAreOffWithTheOtherLimits(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, withKeys+"  rate_limit: {enabled: false, work: {per_minute: 1}}", "limits: {budget: 1}")
	for range 3 {
		g.Post(echo, h.Send("hi"), h.Bearer("ann")).Want(t, 200)
	}
}
