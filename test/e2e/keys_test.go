package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAKeyIsCreatedRotatedAndRevoked(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "  default_effect: deny\n  policies: [{name: sales, effect: allow, conditions: {team: [sales]}}]")
	first := h.ParseJSON(o.run("keys", "create", "--subject", "partner", "--team", "sales", "--expires", "90d", "--json").Want(t, 0).Stdout)
	oldKey := h.Bearer(first.Text("key"))
	h.Equal(t, "last use of a new key", o.order("keys/list").Get("keys", 0, "last_used"), nil)
	o.RecordOf(o.send("job", oldKey).Want(t, 200)).Want(t, "a2a.auth.subject", "partner", "a2a.auth.key_id", first.Text("id"))
	o.send("guess", oldKey+"A").Want(t, 401, "auth_invalid")
	readOnly := o.order("keys/create", "subject", "reader", "teams", []string{"sales"}, "permissions", []string{"agents.read"}).Want(t, 200)
	o.send("reader's", h.Bearer(readOnly.Text("key"))).Want(t, 403, "forbidden")

	second := h.ParseJSON(o.run("keys", "rotate", first.Text("id"), "--grace", "1h", "--json").Want(t, 0).Stdout)
	newKey := h.Bearer(second.Text("key"))
	o.order("keys/rotate", "id", first.Text("id")).Want(t, 400)
	for _, key := range []string{oldKey, newKey} {
		h.Equal(t, "the task", o.Post(echo, h.RPC("tasks/get", `{"id":"job"}`), key).Text("result", "id"), "job")
	}
	onward := o.delegated("first", oldKey)
	old, delegated, current := o.stream("old", oldKey), o.stream("delegated", onward), o.stream("new", newKey)
	o.run("keys", "revoke", first.Text("id")).Want(t, 0, "Open calls ended: 2")
	wantEnd(t, old, "auth_invalid", "revoked")
	wantEnd(t, delegated, "auth_invalid", "revoked")
	o.wantOpen(current)
	o.send("late", onward).Want(t, 401)

	o.order("blocks/add", "kind", "key", "name", second.Text("id")).Want(t, 200)
	wantEnd(t, current, "blocked", "blocked this key")
	o.order("blocks/remove", "kind", "key", "name", second.Text("id")).Want(t, 200)
	h.Lacks(t, o.run("keys", "revoke", second.Text("key")).Want(t, 1, "No key has this id").Stderr, second.Text("key"))
	o.order("blocks/add", "kind", "key", "name", second.Text("key")).Want(t, 400)

	before := o.Gateway
	o.Gateway = startAgain(t, o.Gateway)
	listed := o.run("keys", "list").Want(t, 0, "revoked, replaced by "+second.Text("id"), "agents.read").Stdout
	h.Equal(t, "expiries and last uses that are never", strings.Count(listed, "never"), 1)
	h.Contains(t, o.send("revoked", oldKey).Want(t, 401).Body, "This API key is revoked")
	o.send("kept", newKey).Want(t, 200)
	third := o.order("keys/rotate", "id", second.Text("id"), "grace", "0s").Want(t, 200)
	h.Contains(t, o.send("no grace", newKey).Want(t, 401).Body, "This API key is expired")
	o.send("third", h.Bearer(third.Text("key"))).Want(t, 200)

	everything := listed + before.Stdout.String() + before.Stderr.String() + o.Stdout.String() + o.Stderr.String()
	stored, _ := filepath.Glob(filepath.Join(o.Dir, ".sentinel", "*.db*"))
	for _, file := range stored {
		content, _ := os.ReadFile(file) // a journal may be gone by now
		everything += string(content)
	}
	for _, made := range []h.JSON{first, second, third.JSON} {
		h.Equal(t, "the key is stored or logged", strings.Contains(everything, made.Text("key")), false)
	}
}

func TestStoredKeysAloneServeAPIKeyMode(t *testing.T) {
	t.Parallel()
	const management = "mcp: {enabled: true, port: 0, auth: {token: " + mcpToken + "}}\n"
	g, agent := serveEcho(t, management+"security: {auth: {mode: api-key}}")
	o := &operated{Gateway: g, t: t}
	key := h.Bearer(o.order("keys/create", "subject", "partner").Want(t, 200).Text("key"))
	o.send("hi", key).Want(t, 200)
	h.Equal(t, "what the agent sees of it", agent.LastCall(t).Header.Get("Authorization"), "")
	for _, bad := range [][]any{{"subject", " "}, {"subject", "unverified:x"}, {"subject", "x", "expires", "-1h"}, {"subject", "x", "teams", []string{""}}} {
		o.order("keys/create", bad...).Want(t, 400)
	}
	h.Contains(t, o.order("keys/create", "subject", "x", "permissions", []string{"agents.invok"}).Text("warnings"), "agents.invoke")

	h.WriteFile(t, g.Dir, "short.yaml", agentBlock(agent)+"security: {auth: {mode: api-key, schemes: [{api_key: {secret: hunter2}}]}}")
	checked := h.Run(t, g.Dir, "validate", "--config", "short.yaml").Want(t, 0, "short enough to be guessed")
	h.Lacks(t, checked.Stdout+checked.Stderr, "hunter2")
}

func TestAWrongCredentialGetsAHintThatFitsIt(t *testing.T) {
	t.Parallel()
	const aboutKey, aboutToken = "Check the API key", "Check token expiry and issuer"
	token := h.NewIssuer(t).Token("stranger")
	for auth, hints := range map[string]map[string]string{
		"{mode: api-key, schemes: [{api_key: {secret: a-long-enough-secret}}]}": {"wrong": aboutKey, "snk_wrong": aboutKey, token: "Send an API key"},
		"{mode: jwt, schemes: [" + h.NewIssuer(t).Scheme() + "]}":               {"wrong": aboutToken, "snk_wrong": aboutKey, token: aboutToken},
	} {
		g, _ := serveEcho(t, "security: {auth: "+auth+"}")
		for credential, hint := range hints {
			g.Post(echo, h.Send("hi"), h.Bearer(credential)).Want(t, 401, "auth_invalid", "Invalid credentials", hint)
		}
	}
}

func TestAKeyIsCutOffWithNoHarmToItsSuccessor(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "  push: {relay: true, "+toLoopback+"}")
	first := o.order("keys/create", "subject", "partner").Want(t, 200)
	id, leaked := first.Text("id"), h.Bearer(first.Text("key"))
	webhook := h.NewWebhook(t)
	webhook.Handle(h.Status(http.StatusServiceUnavailable))
	o.Post(echo, sendWithPush(pushTo(webhook.URL)), leaked).Want(t, 200)
	relay := relayPath(t, o.agent)

	o.order("blocks/add", "kind", "user", "name", id).Want(t, 400)
	o.order("blocks/add", "kind", "key", "name", id).Want(t, 200)
	h.Equal(t, "its state", o.order("keys/list").Text("keys", 0, "state"), "blocked")
	h.Equal(t, "its holder", o.order("blocks/list").Text("blocks", 0, "holder"), "partner")
	second := o.order("keys/rotate", "id", id).Want(t, 200)
	h.Contains(t, second.Text("warnings"), "The old key is blocked")
	for range 25 { // more than the subject's burst
		o.send("flood", leaked).Want(t, 403, "blocked")
	}
	o.send("successor", h.Bearer(second.Text("key"))).Want(t, 200)
	o.order("blocks/remove", "kind", "key", "name", id).Want(t, 200)

	o.Post(relay, task("hi", "of-hi", "input-required"))
	webhook.AwaitCalls(t, 1)
	h.Contains(t, o.order("keys/revoke", "id", second.Text("id")).Text("warnings"), id)
	o.order("keys/revoke", "id", id).Want(t, 200)
	awaitOperation(t, o.Gateway, "push/deliver", "block")
	o.Post(relay, task("hi", "of-hi", "completed")).Want(t, 403, "blocked")
	o.RecordOf(o.send("again", leaked).Want(t, 401)).Want(t, "a2a.auth.key_id", id, "a2a.auth.subject", "")
}
