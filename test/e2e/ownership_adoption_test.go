package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func neverAnswer(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func TestATaskInHerOwnContextIsAdoptedAfterAnUnansweredSend(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		issuer, agent := h.NewIssuer(t), h.NewAgent(t)
		ann, bob := issuer.As("ann"), issuer.As("bob")
		// The twin runs out of time at once, and the calls that must be answered take their time.
		g := h.Serve(t, agentBlock(agent)+agentNamed("hasty", agent.URL, "request_timeout: 100ms")+limitedJWT(issuer))
		startTask(t, g, agent, "t1", ann)
		startTask(t, g, agent, "t2", ann)
		listed := w.answer(listOf(task("lost", "of-t1", "completed"), task("stray", "of-t2", "completed"), task("old", "new", "completed")))
		agent.Handle(listed)
		h.Lacks(t, w.list(g, "echo", ann).Want(t, 200).Body, "lost")

		agent.Handle(neverAnswer)
		w.send(g, "hasty", messageIn("of-t1"), ann).Want(t, 504)
		w.send(g, "hasty", messageIn("new"), ann).Want(t, 504)
		agent.Handle(h.Status(400))
		w.send(g, "echo", messageIn("of-t2"), ann).Want(t, 400)
		g = startAgain(t, g)

		agent.Handle(listed)
		wantBlocked(t, g, "before any list", w.get(g, "echo", "lost", ann), "task_not_found")
		h.Lacks(t, w.list(g, "echo", bob).Want(t, 200).Body, "lost")
		anns := w.list(g, "echo", ann).Want(t, 200).Body
		h.Contains(t, anns, "lost")
		h.Lacks(t, anns, "stray", "old")

		g = startAgain(t, g)
		agent.Handle(w.answer(task("lost", "of-t1", "completed")))
		h.Contains(t, w.get(g, "echo", "lost", ann).Want(t, 200).Body, "of-t1")
		g.RecordOf(w.get(g, "echo", "lost", bob)).Want(t, "reason", "the task belongs to another caller")
	})
}

func TestAnUnansweredSendAdoptsOneTaskAndNoneFromBeforeIt(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer))
	bob := issuer.As("bob")
	aged := func(id, context string, age time.Duration) string {
		return strings.TrimSuffix(task(id, context, "completed"), "}}") + `,"timestamp":"` + time.Now().Add(-age).Format(time.RFC3339) + `"}}`
	}
	for _, id := range []string{"a", "b", "c", "d", "e"} {
		startTask(t, g, agent, id, bob)
	}
	agent.Handle(h.Status(504))
	for _, context := range []string{"of-a", "of-b", "of-c", "of-d", "of-d"} {
		g.Post(echo, h.RPC("message/send", messageIn(context)), bob).Want(t, 504)
	}
	g.Post(echo, h.RPC("message/send", h.Message("hi", `"taskId":"e","contextId":"of-e"`)), bob).Want(t, 504)
	agent.Handle(h.Answer(result(listOf(
		aged("not-old", "of-a", time.Hour), aged("not-second", "of-b", 2*time.Minute), aged("his-latest", "of-b", time.Minute),
		task("not-this", "of-c", "working"), task("not-that", "of-c", "working"),
		task("his-first", "of-d", "working"), task("his-second", "of-d", "working"), aged("not-new", "of-e", 0)))))
	for range 2 {
		bobs := g.Post(echo, h.RPC("ListTasks", "{}"), bob).Want(t, 200).Body
		h.Contains(t, bobs, "his-latest", "his-first", "his-second")
		h.Lacks(t, bobs, "not-")
	}
}

func TestNothingIsAdoptedInASharedContext(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, limitedJWT(issuer))
	ann, bob := issuer.As("ann"), issuer.As("bob")
	startTask(t, g, agent, "bobs", bob)
	for _, id := range []string{"alone", "visited", "answered", "listed"} {
		startTask(t, g, agent, id, ann)
		agent.Handle(h.Status(504)) // as a proxy in front of the agent does
		g.Post(echo, h.RPC("message/send", messageIn("of-"+id)), ann).Want(t, 504)
	}
	g.Post(echo, h.RPC("message/send", messageIn("of-visited")), tasksAdmin(issuer)).Want(t, 504)
	agent.Handle(h.Answer(result(`{"kind":"message","contextId":"of-answered"}`)))
	g.Post(echo, h.Send("hi"), bob).Want(t, 502)

	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		page := `{"nextPageToken":"second",` + listOf(task("lost1", "of-alone", "working"), task("lost2", "of-visited", "working"),
			task("lost3", "of-answered", "working"), task("lost4", "of-listed", "working"))[1:]
		if strings.Contains(agent.LastCall(t).Body, "second") {
			page = listOf(task("bobs", "of-listed", "working"))
		}
		h.Answer(result(page))(w, r)
	})
	anns := g.Post(echo, h.RPC("ListTasks", "{}"), ann).Want(t, 200).Body
	h.Contains(t, anns, "lost1")
	h.Lacks(t, anns, "lost2", "lost3", "lost4", "bobs")
}

func TestAFinishInAnyAnswerEndsATaskAndItsContext(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		issuer := h.NewIssuer(t)
		g, agent := serveEcho(t, withJWT(issuer)+"  tasks: {ttl: 100ms, context_ttl: 100ms}\n", "extra_methods: [x/wait]")
		ann, bob := issuer.As("ann"), issuer.As("bob")
		startTask(t, g, agent, "live", ann)
		for id, lister := range map[string]string{"own": ann, "others": bob, "admins": tasksAdmin(issuer)} {
			startTask(t, g, agent, id, ann)
			agent.Handle(w.answer(listOf(task(id, "of-"+id, "TASK_STATE_COMPLETED"), task("live", "of-live", "working"))))
			w.list(g, "echo", lister).Want(t, 200)
		}
		startTask(t, g, agent, "extra", ann)
		agent.Handle(h.Answer(result(task("extra", "of-extra", "completed"))))
		g.Post(echo, h.RPC("x/wait", `{"id":"extra"}`), ann).Want(t, 200)

		agent.Handle(w.answer(`{"message":{}}`))
		for _, id := range []string{"own", "others", "admins", "extra"} {
			h.Eventually(t, "the context of "+id+" is free", func() bool { return w.send(g, "echo", messageIn("of-"+id), bob).Status == 200 })
		}
		w.send(g, "echo", messageIn("of-live"), bob).Want(t, 403, "forbidden")
	})
}
