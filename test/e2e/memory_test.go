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

// holdLarge sends a body of size bytes, which the gateway holds until the stream is closed.
func holdLarge(g *h.Gateway, size int, headers ...string) *h.Stream {
	return g.OpenStream(echo, h.RPC("message/stream", h.Message(letters(size))), headers...)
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
			agent.Handle(oneEventThenWait)
			held := holdLarge(g, 300<<10, c.first...)
			agent.Handle(h.Answer(result(`{"kind":"message"}`)))
			call := h.Send(letters(300 << 10))
			refused := g.Post(echo, call, c.second...)
			wantNoMemory(t, refused)
			g.RecordOf(refused).Want(t, "a2a.operation", "message/send", "a2a.status", "block")
			g.Post(echo, call, c.other...).Want(t, 200)
			g.Post(echo, h.Send("small"), c.second...).Want(t, 200)
			held.Close()
			g.RecordOf(held.Response)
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
		"a parsed form": {
			func() string { return h.RPC("message/send", h.Message("hi", `"metadata":`+manyKeys+`"":0}`)) }, h.Answer(result(`{"kind":"message"}`)),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g, agent := serveEcho(t, "listen: {max_buffered: 1MB}")
			agent.Handle(oneEventThenWait)
			held := holdLarge(g, 100<<10, h.Bearer("ann"))
			agent.Handle(c.handler)
			h.Contains(t, g.Post(echo, c.call(), h.Bearer("ann")).Body, "global_limit_reached", "listen.max_buffered")

			held.Close() // alone, it fits although it is larger than the budget
			g.RecordOf(held.Response)
			h.Lacks(t, g.Post(echo, c.call(), h.Bearer("ann")).Want(t, 200).Body, `"error"`)
		})
	}
}

func TestAHungAgentLeavesMemoryForTheOthers(t *testing.T) {
	t.Parallel()
	issuer, hung := h.NewIssuer(t), h.NewAgent(t)
	hung.Handle(oneEventThenWait)
	g := h.Serve(t, agentBlock(hung)+"  - {name: sound, url: '"+h.NewAgent(t).URL+"'}\nlisten: {max_buffered: 2MB}\n"+jwtMode(issuer, ""))
	for n := range 7 {
		holdLarge(g, 100<<10, issuer.As(fmt.Sprint("user", n)))
	}
	wantNoMemory(t, g.Post(echo, h.Send(letters(100<<10)), issuer.As("bob")))
	g.Post("/agents/sound/", h.Send(letters(100<<10)), issuer.As("bob")).Want(t, 200)
}
