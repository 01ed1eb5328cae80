package e2e

import (
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheDemoCallerReachesTheDemoAgentAndShowsAnyResponse(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	send := func(args ...string) h.Result { return h.Run(t, dir, append([]string{"demo", "send"}, args...)...) }
	agent := h.Launch(t, h.Command(dir, nil, "demo", "agent", "--port", "0"))
	url := agent.Await(`listening at (http://127\.0\.0\.1:\d+)\n`)
	h.Equal(t, "the text, without its escape", send(url, "hello\x1b[2J").Want(t, 0).Stdout, "200 hello\uFFFD[2J\n")
	send(url, "hello", "--data", "{amount: 9}").Want(t, 2, "--data must be JSON")
	send("hello", url).Want(t, 2, "give the agent's URL first")
	h.Equal(t, "exit code", agent.Stop(), 0)

	other := h.NewAgent(t)
	other.Handle(h.Answer(result(task("t1", "of-t1", "working"))))
	send(other.URL, "hello", "--token", "a-key", "--data", `{"amount": 9}`).Want(t, 0, "200 {", `"t1"`)
	h.Equal(t, "the credential", other.LastCall(t).Header.Get("Authorization"), "Bearer a-key")
	h.Contains(t, other.LastCall(t).Body, `[{"text":"hello"},{"data":{"amount":9}}]`)
	other.Handle(h.Answer(`{"error":{"reason":"blocked","hint":"Ask why","request_id":"r1"}}`))
	send(other.URL, "hello").Want(t, 1, "blocked: Ask why\nrequest id: r1\n")
}
