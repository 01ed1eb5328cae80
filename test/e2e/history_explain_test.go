package e2e

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// explained waits until a stream's decision is stored, and returns what the command says of it.
func (o *operated) explained(stream *h.Stream) string {
	o.t.Helper()
	id := requestID(o.t, stream.Response)
	h.Eventually(o.t, "the decision is stored", func() bool { return o.order("decisions/explain", "id", id).Status == 200 })
	return o.run("explain", id).Want(o.t, 0).Stdout
}

func TestHistorySaysWhatEndedAnOpenCall(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "  streams: {recheck: true}\n  policies:\n    - {name: everyone, priority: 9, effect: allow}\n")
	console, token := o.Management(), h.Bearer(mcpToken)
	ruled, mail := o.stream("ruled", o.issuer.As("ann")), o.stream("bob@example.com", o.issuer.As("bob"))
	blocked, closed := o.stream("blocked", o.issuer.As("cat")), o.stream("closed", o.issuer.As("dan"))
	key := o.order("keys/create", "subject", "partner").Want(t, 200)
	revoked := o.stream("revoked", h.Bearer(key.Text("key")))

	id := requestID(t, ruled.Response)
	o.run("explain", id).Want(t, 1, "is still open: message/stream from ann to echo")
	h.Contains(t, console.Get("/decision?id="+id, token).Body, "is still open")
	o.run("explain", "019ca945-ca01-733f-98eb-d4d9f464523f").Want(t, 1, "No open call has it", "crashed", "call_open line with this request_id")

	closed.Close()
	h.Contains(t, o.explained(closed), "allowed 200 caller_left", "Then its caller closed it")
	h.Contains(t, console.Get("/").Body, "0 failed")
	h.Lacks(t, console.Get("/").Body, `caution">failed`)
	h.Contains(t, o.order("decisions/search", "reason", "caller_left", "outcome", "allowed").Body, requestID(t, closed.Response))

	o.order("blocks/add", "kind", "user", "name", "cat").Want(t, 200)
	h.Contains(t, o.explained(blocked), "allowed, and then ended", "An operator's block")
	o.order("keys/revoke", "id", key.Text("id")).Want(t, 200)
	h.Contains(t, o.explained(revoked), "The rule everyone was the first that matched, and allows it. It was ended while it was open")

	reloadWith(t, o.Gateway, o.config+"    - {name: no-ann, effect: deny, conditions: {user: [ann]}}\n"+
		"  content_rules: [{name: no-mail, find: [email], action: deny}]\n")
	h.Contains(t, o.explained(ruled), "failed 200 policy_violation", "allowed, and then ended", "The rule no-ann was the first that matched, and denies it", "[ann]")
	h.Contains(t, o.explained(mail), "allowed, and then ended", "no-mail refused", "find: [email]")
	o.run("decisions", "--rule", "no-ann").Want(t, 0, id, "ended by rule no-ann")
	h.Contains(t, console.Get("/?rule=no-ann").Body, "ended by rule no-ann", ">rule no-ann</a>")
	h.Contains(t, console.Get("/decision?id="+id).Body, "The rule that ended it", "name: no-ann")
	h.Contains(t, console.Get("/decision?id="+requestID(t, revoked.Response)).Body, "The rule that allowed it")
}

func TestHistoryNamesTargetsAndPeople(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "")
	console, token := o.Management(), h.Bearer(mcpToken)
	o.order("blocks/add", "kind", "user", "name", "Eve@example.com").Want(t, 200)
	key := o.order("keys/create", "subject", "partner").Want(t, 200).Text("id")
	o.run("decisions", "eve@example.com").Want(t, 0, "blocks/add user Eve@example.com")
	o.run("decisions", key).Want(t, 0, "keys/create key "+key)
	change := o.order("decisions/search", "any", key).Text("decisions", 0, "request_id")
	h.Contains(t, console.Get("/decision?id="+change, token).Body, ">key "+key)

	const subject = "0b0e7c1c-54a1-4c1e-9d0e-3f6f0a7a2b11"
	longID := strings.Repeat("x", 300)
	sent := o.Post(echo, h.Send("hi"), o.issuer.As(subject, h.Claims{"email": "ann@example.com"}), "X-Request-Id: "+longID).Want(t, 200)
	o.RecordOf(sent)
	h.Lacks(t, o.run("decisions", "--agent", "ECHO", "--id", longID).Want(t, 0, requestID(t, sent), "ann@example.com").Stdout, subject)
	for _, page := range []string{"/?q=", "/history?q="} {
		h.Contains(t, console.Get(page+"ann@example.com", token).Body, "<td>ann@example.com")
		h.Contains(t, console.Get(page+longID+"&agent=ECHO", token).Body, "<td>ann@example.com")
		h.Contains(t, console.Get(page+"eve@example.com", token).Body, "user Eve@example.com")
	}
	h.Lacks(t, console.Get("/").Body+console.Get("/decision?id="+change).Body, "ann@example.com", "Eve@example.com", "key "+key)
	h.Equal(t, "rows that an email finds without the token", linksToDecisions(console.Get("/?q=@example.com").Body), 0)

	o.run("decisions", "--reason", "policy_violaton").Want(t, 0, "warning: No error has the reason", "policy_violation")
	h.Lacks(t, o.order("decisions/search", "reason", "policy_violation").Body, "warning")
	expired, garbled := o.send("hi", o.issuer.As("cat", h.Claims{"exp": 1})).Want(t, 401), o.Post(echo, "{", o.issuer.As("cat")).Want(t, 400)
	o.RecordOf(expired)
	o.RecordOf(garbled)
	why := console.Get("/decision?id=" + requestID(t, expired)).Body
	h.Contains(t, why, "the token has expired")
	h.Lacks(t, why, "has the exact cause")
	o.run("explain", requestID(t, garbled)).Want(t, 0, "in general:", "not stored, since it may quote a body")
}
