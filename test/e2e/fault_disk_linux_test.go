package e2e

import (
	"testing"

	"golang.org/x/sys/unix"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAFullDiskRefusesWhatNeedsANewOwner(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer))
	alice, bob := issuer.As("alice"), issuer.As("bob")
	startTask(t, g, agent, "before", alice)

	// With no size allowed, every write to a file fails, in this one process.
	var usual unix.Rlimit
	h.Must(t, unix.Prlimit(g.PID(), unix.RLIMIT_FSIZE, nil, &usual))
	h.Must(t, unix.Prlimit(g.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Max: usual.Max}, nil))

	agent.Handle(h.Answer(result(task("unstored", "of-unstored", "working"))))
	refused := g.Post(echo, h.Send("hi"), alice).Want(t, 503, "storage_unavailable")
	g.RecordOf(refused).Want(t, "error.type", "storage_unavailable")
	agent.Handle(emitTask("unstored"))
	streamed := g.Post(echo, streamCall(), alice).Body
	h.Contains(t, streamed, "storage_unavailable")
	h.Lacks(t, refused.Body+streamed, "unstored")
	g.Post(echo, h.RPC("message/send", h.Message("hi", `"contextId":"new"`)), alice).Want(t, 503, "storage_unavailable")
	agent.WantCalls(t, 3)

	agent.Handle(h.Answer(result(task("before", "of-before", "working"))))
	h.Equal(t, "the owner's", getTask(g, "before", alice).Text("result", "id"), "before")
	h.Equal(t, "another's", isNotFound(getTask(g, "before", bob)), true)

	h.Must(t, unix.Prlimit(g.PID(), unix.RLIMIT_FSIZE, &usual, nil))
	startTask(t, g, agent, "after", alice)
	g.Kill()
	g = h.ServeIn(t, g.Dir, nil, "--port", "0")
	for id, known := range map[string]bool{"before": true, "after": true, "unstored": false} {
		agent.Handle(h.Answer(result(task(id, "of-"+id, "working"))))
		h.Equal(t, id+" is known", getTask(g, id, alice).Text("result", "id") == id, known)
	}
}
