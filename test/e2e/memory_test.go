package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const megabyte = 1 << 20

func announce(size int, start string, headers ...string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n%s\r\n%s",
		echo, size, strings.Join(append(headers, ""), "\r\n"), start)
}

func answerOn(t *testing.T, conn io.Reader) (int, h.JSON) {
	t.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	h.Must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	h.Must(t, err)
	return resp.StatusCode, h.ParseJSON(string(body))
}

func TestCredentialsAreJudgedBeforeTheBodyHasCome(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, jwtMode(h.NewIssuer(t), ""))
	for start, id := range map[string]any{`{"id":"early","method":"SendMessage","params":"`: "early", `{"params":"`: nil} {
		status, answer := answerOn(t, dial(t, g, announce(9*megabyte, start)))
		h.Equal(t, "the refusal", []any{status, answer.Get("id")}, []any{401, id})
	}

	// This client reads only once it has sent everything, and its id comes last.
	call := `{"jsonrpc":"2.0","method":"SendMessage","params":{"id":"inner","text":"` + letters(2*megabyte) + `"},"id":7}`
	for _, body := range []string{call, `{"id":7,"method":"SendMessage","params":"` + letters(9*megabyte) + `"}`} {
		status, answer := answerOn(t, dial(t, g, announce(len(body), body, h.Bearer("forged"))))
		h.Equal(t, "the refusal", fmt.Sprint(status, " ", answer.Text("id")), "401 7")
	}
	g.RecordOf(g.Post(echo, h.Send("hi")).Want(t, 401)).Want(t, "a2a.operation", "message/send")
	g.RecordOf(g.Get(echo+"v1/tasks/t").Want(t, 401)).Want(t, "a2a.operation", "tasks/get")
}

// holdLarge sends a body of size bytes, which the gateway holds until release, since the agent does not answer.
func holdLarge(t *testing.T, g *h.Gateway, agent *h.Agent, size int, headers ...string) (release func()) {
	t.Helper()
	agent.Handle(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	body, before := h.Send(letters(size)), len(agent.Calls())
	conn := dial(t, g, announce(len(body), body, headers...))
	agent.AwaitCalls(t, before+1)
	return func() {
		h.Must(t, conn.Close())
		h.Eventually(t, "the call ends", func() bool { return strings.Contains(g.Stdout.String(), "caller_left") })
	}
}

func wantNoMemory(t *testing.T, resp *h.Response) {
	t.Helper()
	h.Contains(t, resp.Want(t, 503, "global_limit_reached").Text("error", "hint"), "listen.max_buffered")
	h.Equal(t, "Retry-After, and the id", resp.Header.Get("Retry-After")+resp.Text("id"), "11")
}

func TestNoCallerTakesMostOfTheMemory(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	for name, c := range map[string]struct {
		config               string
		first, second, other []string
	}{
		"verified callers, wherever they are": {
			jwtMode(issuer, ""), []string{issuer.As("ann"), stranger(1)}, []string{issuer.As("ann"), stranger(2)}, []string{issuer.As("bob"), stranger(1)},
		},
		"the others by address": {
			"", []string{h.Bearer("a"), stranger(1)}, []string{h.Bearer("b"), stranger(1)}, []string{h.Bearer("c"), stranger(2)},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g, agent := serveEcho(t, "listen: {max_buffered: 2MB, trusted_proxies: [127.0.0.1]}\n"+c.config)
			release := holdLarge(t, g, agent, 600<<10, c.first...)
			agent.Handle(h.Answer(result(`{"kind":"message"}`)))
			call := h.Send(letters(300 << 10))
			refused := g.Post(echo, call, c.second...)
			wantNoMemory(t, refused)
			g.RecordOf(refused).Want(t, "a2a.operation", "message/send", "a2a.status", "block")
			g.Post(echo, call, c.other...).Want(t, 200)
			g.Post(echo, h.Send("small"), c.second...).Want(t, 200)
			release()
			g.Post(echo, call, c.second...).Want(t, 200)
		})
	}
}

func TestTheMemoryBudgetCoversAnswersEventsListsAndParsedForms(t *testing.T) {
	t.Parallel()
	large := `{"kind":"task","id":"t","metadata":{"text":"` + letters(megabyte) + `"}}`
	manyKeys := "{"
	for n := range 10_000 {
		manyKeys += fmt.Sprintf(`"%d":0,`, n)
	}
	for name, c := range map[string]struct {
		call    func() string
		handler http.HandlerFunc
	}{
		"an answer": {func() string { return h.Send("hi") }, h.Answer(result(large))},
		"an event":  {streamCall, func(w http.ResponseWriter, _ *http.Request) { h.Emit(w, "data: "+result(large)+"\n\n") }},
		"a list":    {func() string { return h.RPC("ListTasks", "{}") }, h.Answer(result(`{"tasks":[` + large + `]}`))},
		"an answer's headers": {func() string { return h.Send("hi") }, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Large", letters(250<<10))
			h.Answer(result(`{"kind":"message"}`))(w, r)
		}},
		"a parsed form": {
			func() string { return h.RPC("message/send", h.Message("hi", `"metadata":`+manyKeys+`"":0}`)) }, h.Answer(result(`{"kind":"message"}`)),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g, agent := serveEcho(t, "listen: {max_buffered: 1MB}")
			release := holdLarge(t, g, agent, 300<<10, h.Bearer("ann"))
			agent.Handle(c.handler)
			h.Contains(t, g.Post(echo, c.call(), h.Bearer("ann")).Body, "global_limit_reached", "listen.max_buffered")

			release() // alone, it fits although it is larger than the budget
			h.Lacks(t, g.Post(echo, c.call(), h.Bearer("ann")).Want(t, 200).Body, `"error"`)
		})
	}
}

func TestASentRequestLeavesItsMemoryToItsAnswer(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "listen: {max_buffered: 2MB}")
	allArrived := make(chan struct{})
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-allArrived:
		case <-r.Context().Done():
		}
		answer := result(`{"kind":"message","text":"` + letters(200<<10) + `"}`)
		w.Header().Set("Content-Length", fmt.Sprint(len(answer)))
		h.Answer(answer)(w, r)
	})
	var calls []io.Reader
	for n := range 4 { // with their texts, they would not fit one caller's half
		body := h.Send(letters(150 << 10))
		calls = append(calls, dial(t, g, announce(len(body), body, h.Bearer("ann"))))
		agent.AwaitCalls(t, n+1)
	}
	close(allArrived)
	for _, call := range calls {
		status, _ := answerOn(t, call)
		h.Equal(t, "status", status, 200)
	}
}

func TestAStreamHoldsNothingOfItsRequest(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "listen: {max_buffered: 1MB}")
	agent.Handle(oneEventThenWait)
	g.OpenStream(echo, h.RPC("message/stream", h.Message(letters(100<<10))), h.Bearer("ann")).Event()
	agent.Handle(h.Answer(result(`{"kind":"message","text":"` + letters(2*megabyte) + `"}`))) // it fits only alone
	g.Post(echo, h.Send("hi"), h.Bearer("bob")).Want(t, 200)
}

func TestALargeListCallIsRepeatedWholeForEachPage(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "")
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		next := map[int]string{1: "second"}[len(agent.Calls())]
		h.Answer(result(`{"tasks":[],"nextPageToken":"`+next+`"}`))(w, r)
	})
	filler := letters(20 << 10)
	g.Post(echo, h.RPC("ListTasks", `{"filler":"`+filler+`"}`), h.Bearer("ann")).Want(t, 200)
	h.Contains(t, agent.LastCall(t).Body, `"second"`, filler)
}

func TestAnAnswerWithTooManyHeaderLinesFails(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "")
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header()["X-Many"] = make([]string, 257)
		h.Answer(result(`{"kind":"message"}`))(w, r)
	})
	g.Post(echo, h.Send("hi"), h.Bearer("ann")).Want(t, 502, "upstream_error")
}

func TestAHungAgentLeavesMemoryForTheOthers(t *testing.T) {
	t.Parallel()
	issuer, hung := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, agentBlock(hung)+"  - {name: sound, url: '"+h.NewAgent(t).URL+"'}\nlisten: {max_buffered: 2MB}\n"+jwtMode(issuer, ""))
	for n := range 13 {
		holdLarge(t, g, hung, 100<<10, issuer.As(fmt.Sprint("user", n)))
	}
	wantNoMemory(t, g.Post(echo, h.Send(letters(100<<10)), issuer.As("bob")))
	g.Post("/agents/sound/", h.Send(letters(100<<10)), issuer.As("bob")).Want(t, 200)
}
