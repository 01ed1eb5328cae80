package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func task(id, context, state string) string {
	return fmt.Sprintf(`{"kind":"task","id":%q,"contextId":%q,"status":{"state":%q}}`, id, context, state)
}

func result(payload string) string { return `{"jsonrpc":"2.0","id":1,"result":` + payload + `}` }

// startTask has the agent answer one send with a working task, whose context is named after it.
func startTask(t *testing.T, g *h.Gateway, agent *h.Agent, id string, headers ...string) {
	t.Helper()
	agent.Handle(h.Answer(result(task(id, "of-"+id, "working"))))
	g.Post(echo, h.Send("start"), headers...).Want(t, 200)
}

func getTask(g *h.Gateway, id string, headers ...string) *h.Response {
	return g.Post(echo, h.RPC("tasks/get", `{"id":"`+id+`"}`), headers...)
}

func isNotFound(resp *h.Response) bool { return resp.Text("error", "code") == "-32001" }

func TestAnothersTaskReadsAsUnknown(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer))
	startTask(t, g, agent, "t1", issuer.As("alice"))

	foreign, unknown := getTask(g, "t1", issuer.As("bob")), getTask(g, "t2", issuer.As("bob"))
	h.Equal(t, "not found", isNotFound(foreign), true)
	h.Equal(t, "the two answers", foreign.Body, unknown.Body)
	g.RecordOf(foreign).Want(t, "a2a.block_reason", "task_not_found", "reason", "the task belongs to another caller")
	g.Post(echo, h.RPC("message/send", h.Message("hi", `"contextId":"of-t1"`)), issuer.As("bob")).Want(t, 403, "forbidden")
	g.Post(echo+"v1/tasks/t2:cancel", `{"name":"tasks/t1"}`, issuer.As("bob")).Want(t, 400, "invalid_request")
	agent.WantCalls(t, 1)

	h.Equal(t, "the owner's", getTask(g, "t1", issuer.As("alice")).Text("result", "id"), "t1")
	admin := issuer.As("root", h.Claims{"permissions": []string{"agents.invoke", "tasks.admin"}})
	h.Equal(t, "an admin's", getTask(g, "t1", admin).Text("result", "id"), "t1")
	h.Equal(t, "the owner's still", getTask(g, "t1", issuer.As("alice")).Text("result", "id"), "t1")

	for _, file := range []string{".sentinel", ".sentinel/sentinel.db", ".sentinel/sentinel.db-wal"} {
		info, err := os.Stat(filepath.Join(g.Dir, file))
		h.Must(t, err)
		h.Equal(t, "what others may do with "+file, info.Mode().Perm()&0o077, 0)
	}
}

func TestAnAgentCannotHandOverAnID(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer))
	startTask(t, g, agent, "t1", issuer.As("alice"))
	h.Lacks(t, g.Post(echo, h.Send("hi"), issuer.As("bob")).Want(t, 502, "upstream_error").Body, "t1")

	agent.Handle(func(w http.ResponseWriter, _ *http.Request) {
		h.Emit(w, "data: "+result(task("t1", "new", "working"))+"\n\n")
	})
	h.Lacks(t, g.Post(echo, h.RPC("message/stream", h.Message("hi")), issuer.As("bob")).Body, "t1")
	h.Equal(t, "not found", isNotFound(getTask(g, "t1", issuer.As("bob"))), true)
}

func TestIDsArePerAgentAndTenant(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	g := h.Serve(t, agentBlock(agent)+"  - {name: twin, url: '"+agent.URL+"', headers: {X-Account: other}}"+withJWT(issuer))
	startTask(t, g, agent, "t1", issuer.As("alice"))
	g.Post("/agents/twin/", h.Send("hi"), issuer.As("bob")).Want(t, 200)
	h.Equal(t, "under a tenant", isNotFound(g.Post(echo, h.RPC("GetTask", `{"id":"t1","tenant":"x"}`), issuer.As("alice"))), true)
}

func TestAForgedSubjectOwnsNothing(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "security: {auth: {mode: passthrough-strict}}")
	token := func() string { return h.Bearer(h.SignToken(nil, "k", h.Claims{"sub": "alice"})) }
	first := token()
	startTask(t, g, agent, "t1", first)
	h.Equal(t, "with the same token", isNotFound(getTask(g, "t1", first)), false)
	h.Equal(t, "with the same subject", isNotFound(getTask(g, "t1", token())), true)
}

func TestOneCallerWinsANewContext(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer))
	var won atomic.Int32
	var racers sync.WaitGroup
	for i := range 12 {
		racers.Go(func() {
			if g.Post(echo, h.RPC("message/send", h.Message("hi", `"contextId":"mine"`)), issuer.As(fmt.Sprint("user", i))).Status == 200 {
				won.Add(1)
			}
		})
	}
	racers.Wait()
	h.Equal(t, "winners", won.Load(), 1)
	agent.WantCalls(t, 1)
}

func TestTaskSettings(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer)+"  tasks: {unknown: allow, client_contexts: deny, ttl: 1s, context_ttl: 1s}\n")
	alice, bob := issuer.As("alice"), issuer.As("bob")
	inContext := func(id, caller string) *h.Response {
		return g.Post(echo, h.RPC("message/send", h.Message("hi", `"contextId":"`+id+`"`)), caller)
	}
	inContext("chosen", alice).Want(t, 403, "forbidden")

	agent.Handle(h.Answer(result(task("old", "c", "working"))))
	for _, caller := range []string{alice, bob} {
		h.Equal(t, "a task from before the gateway", getTask(g, "old", caller).Text("result", "id"), "old")
	}

	startTask(t, g, agent, "live", alice)
	agent.Handle(h.Answer(result(task("done", "of-done", "completed"))))
	g.Post(echo, h.Send("hi"), alice).Want(t, 200)
	h.Eventually(t, "the finished task and its context are forgotten", func() bool {
		return !isNotFound(getTask(g, "done", bob)) &&
			g.RecordOf(inContext("of-done", bob)).Attribute("reason") == "callers may not choose a context id"
	})
	h.Equal(t, "the live task is kept", isNotFound(getTask(g, "live", bob)), true)
	g.RecordOf(inContext("of-live", bob)).Want(t, "reason", "the context belongs to another caller")
}

func TestAListShowsCountsAndPagesOnlyOwnTasks(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer))
	alice := issuer.As("alice")
	for id, caller := range map[string]string{"a1": alice, "a2": alice, "a3": alice, "bobs": issuer.As("bob")} {
		startTask(t, g, agent, id, caller)
	}
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		page := `"nextPageToken":"after-bobs","tasks":[` + task("a1", "c", "working") + "," + task("bobs", "c", "working")
		if strings.Contains(agent.LastCall(t).Body, "after-bobs") {
			page = `"tasks":[` + task("a2", "c", "working") + "," + task("a3", "c", "working")
		}
		h.Answer(result(`{"totalSize":4,`+page+`]}`))(w, r)
	})
	first := g.Post(echo, h.RPC("ListTasks", `{"pageSize":2}`), alice).Want(t, 200)
	second := g.Post(echo, h.RPC("ListTasks", `{"pageSize":2,"pageToken":"`+first.Text("result", "nextPageToken")+`"}`), alice).Want(t, 200)
	h.Lacks(t, first.Body+second.Body, "bobs")
	h.Equal(t, "pages", []string{
		first.Text("result", "tasks", 0, "id"), first.Text("result", "tasks", 1, "id"), second.Text("result", "tasks", 0, "id"),
		first.Text("result", "totalSize"), second.Text("result", "nextPageToken"),
	}, []string{"a1", "a2", "a3", "3", ""})
}

func TestEndUsersCountOnlyFromATrustedProxy(t *testing.T) {
	t.Parallel()
	const security = "security: {auth: {mode: none, caller_header: X-End-User}, rate_limit: {work: {per_minute: 1}}}\n"
	g, agent := serveEcho(t, security+"listen: {trusted_proxies: [127.0.0.1]}")
	startTask(t, g, agent, "t1", "X-End-User: ann")
	h.Equal(t, "another end user", isNotFound(getTask(g, "t1", "X-End-User: ben")), true)
	h.Equal(t, "the same end user", isNotFound(getTask(g, "t1", "X-End-User: ann")), false)
	g.Post(echo, h.Send("hi"), "X-End-User: ann").Want(t, 429)
	startTask(t, g, agent, "t2", "X-End-User: ben")

	g, agent = serveEcho(t, security)
	startTask(t, g, agent, "t1", "X-End-User: ann")
	h.Equal(t, "what the agent is told", agent.LastCall(t).Header.Get("X-End-User"), "")
	g.Post(echo, h.Send("hi"), "X-End-User: ben").Want(t, 429)
}

func TestAStrangersEndUserOpensNoCard(t *testing.T) {
	t.Parallel()
	const security = `security:
  auth: {caller_header: X-End-User}
  default_effect: deny
  policies:
    - {name: ann, effect: allow, conditions: {header: {X-End-User: ann}}}
    - {name: named, effect: allow, conditions: {header: {X-Other: ann}}}
`
	g, _ := serveEcho(t, security)
	g.Get(echo+cardPath, "X-Other: ann").Want(t, 200)
	g.Get(echo+cardPath, "X-End-User: ann").Want(t, 401, "auth_required")
}
