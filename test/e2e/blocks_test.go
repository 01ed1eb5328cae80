package e2e

import (
	"net/http"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestABlockRefusesAndEndsAllOfAUsersCalls(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "")
	ann, bob := o.issuer.As("ann", h.Claims{"email": "Ann@example.com"}), o.issuer.As("bob")
	onward := o.delegated("first", ann)
	own, delegated, others := o.stream("own", ann), o.stream("delegated", onward), o.stream("others", bob)
	overGRPC, err := grpcClient(t, o.Gateway).SendStreamingMessage(withMetadata(t, ann), grpcSend("", "m1", "grpc"))
	h.Must(t, err)
	_, err = overGRPC.Recv()
	h.Must(t, err)
	o.run("calls", "--user", "ann").Want(t, 0, own.Header.Get("X-Sentinel-Request-Id"), "front > echo", "message/stream")

	o.run("block", "--user", "ann@EXAMPLE.com", "--reason", "left in anger").Want(t, 0, "Open calls ended: 3")
	wantEnd(t, own, "blocked", "blocked this user")
	wantEnd(t, delegated, "blocked")
	wantStatus(t, errorOf(overGRPC.Recv()), codes.PermissionDenied, "UNAUTHORIZED", "blocked")
	o.wantOpen(others)

	reached := len(o.agent.Calls())
	refused := o.send("again", ann).Want(t, 403, "blocked")
	h.Lacks(t, refused.Body, "anger")
	o.RecordOf(refused).Want(t, "a2a.policy.decided_by", "block")
	o.send("again", onward).Want(t, 403, "blocked")
	o.Post(echo+"v1/message:send", `{"message":{"messageId":"m2","role":"ROLE_USER","content":[{"text":"hi"}]}}`, ann).Want(t, 403, "blocked")
	for _, path := range []string{echo + ".well-known/agent-card.json", "/a2a", "/approvals"} {
		o.Get(path, ann).Want(t, 403)
	}
	o.agent.WantCalls(t, reached)
	o.send("bob's", bob).Want(t, 200)
	awaitOperation(t, o.Gateway, "blocks/add", "allow").Want(t, "a2a.auth.subject", "operator")

	others.Close()
	o.Gateway = startAgain(t, o.Gateway)
	o.send("later", ann).Want(t, 403, "blocked")
	o.run("blocks").Want(t, 0, "ann@example.com", "left in anger", "operator")
	o.run("unblock", "--user", "ann").Want(t, 1, "No block is on the user")
	o.run("unblock", "--user", "Ann@example.com").Want(t, 0)
	o.send("later", ann).Want(t, 200)
}

func TestBlocksOfAgentsAndForATime(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "")
	ann := o.issuer.As("ann")
	onward := o.delegated("first", ann)
	direct, through := o.stream("direct", ann), o.stream("through", onward)
	o.order("blocks/add", "kind", "agent", "name", "FRONT").Want(t, 200)
	wantEnd(t, through, "blocked", "blocked this agent")
	o.wantOpen(direct)
	o.Post("/agents/front/", h.Send("to it"), ann).Want(t, 403, "blocked")
	o.send("through it", onward).Want(t, 403, "blocked")
	o.send("past it", ann).Want(t, 200)

	o.run("block", "--user", "ann", "--for", "1s").Want(t, 0)
	wantEnd(t, direct, "blocked")
	h.Eventually(t, "the block lapses", func() bool { return o.order("blocks/list").Get("blocks", 1) == nil })
	o.send("after", ann).Want(t, 200)

	h.Contains(t, o.order("blocks/add", "kind", "agent", "name", "frnot").Want(t, 200).Text("warnings", 0), `No agent behind the gateway is named "frnot"`)
	h.Contains(t, o.order("blocks/add", "kind", "user", "name", "anne").Want(t, 200).Text("warnings", 0), `History has no call by "anne"`)
	o.run("block", "--user", "ann", "--user", "bob").Want(t, 2, "one --user, --key or --agent at a time")
	o.order("blocks/add", "kind", "key", "name", "key_missing").Want(t, 404)
	o.order("blocks/add", "kind", "user", "name", "ann", "for", "soon").Want(t, 400)
	o.order("blocks/add", "kind", "user", "name", "a\nb").Want(t, 400)
	o.Management().Post("/api/blocks/add", object("kind", "user", "name", "ann")).Want(t, 401)
	o.send("still", ann).Want(t, 200)
}

func TestABlockDropsQueuedNotifications(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "  push: {relay: true, allowed_domains: [127.0.0.1], require_https: false}")
	webhook := h.NewWebhook(t)
	webhook.Handle(h.Status(http.StatusServiceUnavailable))
	o.Post(echo, sendWithPush(pushTo(webhook.URL)), o.issuer.As("ann", h.Claims{"email": "ann@example.com"})).Want(t, 200)
	relay := relayPath(t, o.agent)
	notify := func(state string) *h.Response { return o.Post(relay, task("hi", "of-hi", state)) }
	h.Equal(t, "the agent's answer", notify("input-required").Status/100, 2)
	webhook.AwaitCalls(t, 1)

	o.order("blocks/add", "kind", "user", "name", "ann@example.com").Want(t, 200)
	awaitOperation(t, o.Gateway, "push/deliver", "block").Want(t, "a2a.block_reason", "blocked")
	notify("auth-required").Want(t, 403, "blocked")
	o.order("blocks/remove", "kind", "user", "name", "ann@example.com").Want(t, 200)

	delivered := make(chan string, 8)
	webhook.Handle(func(_ http.ResponseWriter, r *http.Request) { delivered <- r.Header.Get("X-Sentinel-Delivery") })
	notify("completed")
	h.Equal(t, "the first delivery is of the notification after the block", strings.HasSuffix(<-delivered, "-2"), true)
}

func TestABlockEndsAnAgentAuthStream(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "")
	blocked, other := b.approved("echo_echo"), b.approved("echo_echo")
	b.agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, "data: "+taskIn("working")+"\n\n")
		<-r.Context().Done()
	})
	stream := blocked.Stream("echo_echo", "{}")
	stream.Event()
	b.Management().Post("/api/blocks/add", object("kind", "agent", "name", blocked.ID), h.Bearer(mcpToken)).Want(t, 200)
	h.Contains(t, stream.Rest(), "event: error", "blocked this agent", "event: done")
	blocked.Execute("echo_echo", "{}").Want(t, 403)
	b.agent.Handle(h.Answer(result(`{"kind":"message","messageId":"m","role":"agent","parts":[]}`)))
	other.Execute("echo_echo", "{}").Want(t, 200)
}

func TestALongCallIsNotedBeforeACrash(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "logging: {audit: {sampling_rate: 0}}")
	id := o.stream("long", o.issuer.As("ann")).Header.Get("X-Sentinel-Request-Id")
	note := h.ParseJSON(o.awaitLine(`"msg":"call_open"`))
	o.Kill()
	h.Equal(t, "the note", []string{note.Text("request_id"), note.Text("subject"), note.Text("agent"), note.Text("operation"), note.Text("attributes")},
		[]string{id, "ann", "echo", "message/stream", ""})
	h.Equal(t, "lines of the call", strings.Count(o.Stdout.String(), id), 1)
}

func (o *operated) awaitLine(part string) (found string) {
	h.Eventually(o.t, "the line is written", func() bool {
		for line := range strings.Lines(o.Stdout.String()) {
			if strings.Contains(line, part) {
				found = line
			}
		}
		return strings.HasSuffix(found, "\n")
	})
	return found
}
