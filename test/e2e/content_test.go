package e2e

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	cardNumber = "4111 1111 1111 1111"
	cloudKey   = "AKIA" + "Q3ZT7HXK2MBW5RCN"

	contentRules = `  content_rules:
    - {name: no-cards, find: [payment_card], action: mask, conditions: {team_not: [billing]}}
    - {name: no-keys, find: [secret], action: deny, unreadable_files: allow}
    - {name: tidy-keys, find: [secret], action: mask, unreadable_files: allow}
    - {name: watch-mail, find: [email], in: [requests], action: flag, unreadable_files: allow}
    - {name: try-ssn, find: [us_ssn], action: deny, mode: shadow}
`
	loggedBodies = "logging: {audit: {max_body_log_size: 4096}}\n"
)

func saying(text string) string {
	return fmt.Sprintf(`{"kind":"message","messageId":"m","role":"agent","parts":[{"kind":"text","text":%q}]}`, text)
}

func taskSaying(id, state, text string) string {
	return strings.TrimSuffix(task(id, "of-"+id, state), "}") + fmt.Sprintf(`,"artifacts":[{"artifactId":"a","parts":[{"kind":"text","text":%q}]}]}`, text)
}

func chunkOf(id, text string, appends bool) string {
	return fmt.Sprintf(`{"kind":"artifact-update","taskId":%q,"contextId":"of-%[1]s","append":%t,"artifact":{"artifactId":"a","parts":[{"kind":"text","text":%q}]}}`, id, appends, text)
}

func endOf(id string) string {
	return fmt.Sprintf(`{"kind":"status-update","taskId":%q,"contextId":"of-%[1]s","final":true,"status":{"state":"completed"}}`, id)
}

// streaming is an agent's handler that sends events, and ends its stream.
func streaming(events ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for _, event := range events {
			h.Emit(w, "data: "+result(event)+"\n\n")
		}
	}
}

// streamedText joins the artifact's chunks.
func streamedText(stream string) (text string) {
	for line := range strings.Lines(stream) {
		if chunk, ok := h.ParseJSON(strings.TrimPrefix(line, "data: ")).Get("result", "artifact", "parts", 0, "text").(string); ok {
			text += chunk
		}
	}
	return text
}

func sendOf(parts string) string {
	return h.RPC("message/send", strings.Replace(h.Message(""), `{"kind":"text","text":""}`, parts, 1))
}

func wantNoValues(t *testing.T, g *h.Gateway) {
	t.Helper()
	h.Lacks(t, g.Stdout.String()+g.Stderr.String(), "4111 1111", "1111 1111", cloudKey, "ann@example.com", "536-90-4399")
}

func TestContentRulesOnRequests(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, loggedBodies+"mcp: {enabled: true, port: 0}\ntelemetry: {prometheus: {listen: '127.0.0.1:0'}}"+limitedJWT(issuer)+contentRules)
	ann, bea := issuer.As("ann"), issuer.As("bea", h.Claims{"teams": []string{"billing"}})

	for _, w := range []wire{{"0.3 JSON-RPC", true, false}, {"1.0 JSON-RPC", true, true}, {"0.3 REST", false, false}, {"1.0 REST", false, true}} {
		agent.Handle(w.answer(saying("use " + cardNumber)))
		masked := w.send(g, "echo", h.Message("pay "+cardNumber), ann).Want(t, 200)
		h.Contains(t, agent.LastCall(t).Body, `"pay [payment_card]"`)
		h.Contains(t, masked.Body, `"use [payment_card]"`)
		h.Contains(t, g.RecordOf(masked).Attribute("a2a.content.findings"), "no-cards", "payment_card", "message.text", "request", "answer")
		denied := w.send(g, "echo", h.Message("key "+cloudKey), ann).Want(t, 403, "content_blocked")
		h.Contains(t, denied.Text("error", "hint"), "no-keys", "secret", "message.text")
		g.RecordOf(denied).Want(t, "a2a.block_reason", "content_blocked", "a2a.policy.rule", "no-keys")
	}
	agent.WantCalls(t, 4)

	agent.Handle(h.Answer(result(saying("use " + cardNumber))))
	h.Contains(t, g.Post(echo, h.Send("pay "+cardNumber), bea).Want(t, 200).Body, cardNumber)
	h.Contains(t, agent.LastCall(t).Body, cardNumber)
	watched := g.Post(echo, h.Send("ann@example.com 536-90-4399"), bea).Want(t, 200)
	h.Contains(t, agent.LastCall(t).Body, "ann@example.com 536-90-4399")
	h.Contains(t, g.RecordOf(watched).Attribute("a2a.content.findings"), "watch-mail", "try-ssn")

	image := `{"kind":"file","file":{"bytes":"` + base64.StdEncoding.EncodeToString([]byte("\x89PNG\x00")) + `"}}`
	g.Post(echo, sendOf(image), bea).Want(t, 200)
	h.Contains(t, agent.LastCall(t).Body, image)
	g.Post(echo, sendOf(image), ann).Want(t, 200)
	h.Contains(t, agent.LastCall(t).Body, base64.StdEncoding.EncodeToString([]byte("[unreadable_file]")))

	shared := g.Post(echo, h.RPC("message/send", h.Message("hi", `"metadata":{"session_id":"`+cardNumber+`"}`)), ann).Want(t, 403, "content_blocked")
	h.Contains(t, shared.Text("error", "hint"), "another id")
	webhook := g.Post(echo, sendWithPush(pushTo("https://hook.invalid/")), ann).Want(t, 403, "content_blocked")
	h.Contains(t, webhook.Text("error", "hint"), "security.push.relay")
	early := g.Post(echo, h.RPC("message/send", h.Message(cardNumber, `"taskId":"nobodys"`)), ann)
	h.Contains(t, h.ToJSON(g.RecordOf(early).Value), "[payment_card]")

	wantNoValues(t, g)
	for _, shown := range []string{g.Scrape(), g.Management().Get("/").Body} {
		h.Contains(t, shown, "no-cards", "payment_card", "message.text")
		h.Lacks(t, shown, "4111 1111", cloudKey)
	}
}

func TestContentRulesOnAnswers(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, limitedJWT(issuer)+contentRules)
	stream := func(user string, events ...string) string {
		agent.Handle(streaming(events...))
		return g.OpenStream(echo, h.RPC("message/stream", h.Message("hi")), issuer.As(user)).Rest()
	}

	agent.Handle(h.Answer(result(taskSaying("t1", "completed", cloudKey))))
	withheld := g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 403, "content_blocked")
	h.Contains(t, withheld.Text("error", "hint"), "no-keys", "artifact.text", "t1")
	g.RecordOf(withheld).Want(t, "a2a.block_reason", "content_blocked", "a2a.policy.rule", "no-keys")
	agent.Handle(h.Answer(result(taskSaying("t1", "working", "pay 4111 1111 11"))))
	h.Equal(t, "her unfinished task", getTask(g, "t1", issuer.As("ann")).Text("result", "artifacts", 0, "parts", 0, "text"), "pay ")
	h.Equal(t, "it is not his", isNotFound(getTask(g, "t1", issuer.As("bob"))), true)

	agent.Handle(h.Answer(result(listOf(taskSaying("t1", "completed", cardNumber)))))
	h.Contains(t, g.Post(echo, h.RPC("tasks/list", "{}"), issuer.As("ann")).Body, "[payment_card]")
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "declined: "+cardNumber, http.StatusBadGateway)
	})
	h.Equal(t, "an error page", g.Post(echo, h.Send("hi"), issuer.As("ann")).Body, "declined: [payment_card]\n")

	h.Equal(t, "a stream", streamedText(stream("cat", chunkOf("t2", "pay 4111 11", false), chunkOf("t2", "11 1111 1111 in room 4", true), endOf("t2"))),
		"pay [payment_card] in room 4")
	h.Equal(t, "a stream that breaks", streamedText(stream("cat", chunkOf("t3", "pay 4111 11", false))), "pay [payment_card]")
	agent.Handle(streaming(chunkOf("t3", "11 1111 1111 now", true), endOf("t3")))
	h.Lacks(t, g.OpenStream(echo, h.RPC("tasks/resubscribe", `{"id":"t3"}`), issuer.As("cat")).Rest(), "1111")
	denied := stream("dan", chunkOf("t4", "use "+cloudKey[:9], false), chunkOf("t4", cloudKey[9:]+" now", true), endOf("t4"))
	h.Equal(t, "a denied stream", streamedText(denied), "use ")
	h.Contains(t, denied, "content_blocked")
	wantNoValues(t, g)
}

func TestContentRulesOnNotificationsAcrossARestart(t *testing.T) {
	t.Parallel()
	issuer, webhook, agent := h.NewIssuer(t), h.NewWebhook(t), h.NewAgent(t)
	config := agentBlock(agent) + limitedJWT(issuer) + "  push: {relay: true, " + toLoopback + "}\n"
	g := h.Serve(t, config)
	register := func(id, user string) string {
		agent.Handle(h.Answer(result(task(id, "of-"+id, "working"))))
		g.Post(echo, sendWithPush(pushTo(webhook.URL+"/"+id)), user).Want(t, 200)
		return relayPath(t, agent)
	}
	older := register("t0", issuer.As("ann"))
	g = startAgain(t, g, config+contentRules)
	ann, bea := register("t1", issuer.As("ann")), register("t2", issuer.As("bea", h.Claims{"teams": []string{"billing"}}))
	g.Post(ann, chunkOf("t1", "pay 4111 11", false)).Want(t, 200)

	g = startAgain(t, g)
	g.Post(ann, chunkOf("t1", "11 1111 1111 in room 4", true)).Want(t, 200)
	g.Post(ann, endOf("t1")).Want(t, 200)
	g.Post(bea, taskSaying("t2", "working", cloudKey+" ")).Want(t, 403, "content_blocked")
	g.Post(bea, taskSaying("t2", "completed", cardNumber)).Want(t, 200)
	g.Post(older, taskSaying("t0", "completed", cardNumber)).Want(t, 200)

	got, seen := map[string]string{}, map[string]bool{}
	h.Eventually(t, "all notifications arrive", func() bool {
		for _, call := range webhook.Calls() {
			if body := h.ParseJSON(call.Body); !seen[call.Body] { // one may come again after a restart
				seen[call.Body] = true
				got[call.URI] += body.Text("artifact", "parts", 0, "text") + body.Text("artifacts", 0, "parts", 0, "text")
			}
		}
		return len(seen) == 6
	})
	h.Equal(t, "what the webhooks got", got, map[string]string{"/t0": "[payment_card]", "/t1": "pay [payment_card] in room 4", "/t2": cardNumber})
	wantNoValues(t, g)
}

func TestContentRulesOnAgentAuthResults(t *testing.T) {
	t.Parallel()
	b := newBroker(t, "", "{content_rules: [{name: cards, find: [payment_card], action: mask}, {name: keys, find: [secret], action: deny}]}")
	caller := b.approved("pay")
	b.agent.Handle(h.Answer(result(saying("use " + cardNumber))))
	h.Contains(t, caller.Execute("pay", `{"amount":1,"to":"`+cardNumber+`"}`).Want(t, 200).Body, "use [payment_card]")
	h.Contains(t, b.agent.LastCall(t).Body, `"to":"[payment_card]"`)
	b.agent.Handle(streaming(chunkOf("t1", "pay 4111 11", false), chunkOf("t1", "11 1111 1111", true), endOf("t1")))
	streamed := caller.Stream("pay", `{"amount":1}`).Rest()
	h.Contains(t, streamed, "[payment_card]")
	h.Lacks(t, streamed, "1111")
	b.agent.Handle(h.Answer(result(saying(cloudKey))))
	h.Contains(t, caller.Execute("pay", `{"amount":1}`).Want(t, 403).Body, "content_blocked")
}

func TestCheckersAndRegoJudgeContent(t *testing.T) {
	t.Parallel()
	issuer, agent, checker, dir := h.NewIssuer(t), h.NewAgent(t), h.NewAgent(t), t.TempDir()
	checker.Handle(func(w http.ResponseWriter, r *http.Request) {
		switch question, _ := io.ReadAll(r.Body); {
		case strings.Contains(string(question), "crash"):
			w.WriteHeader(http.StatusInternalServerError)
		case strings.Contains(string(question), "obey me"):
			_, _ = io.WriteString(w, `{"found":[0]}`)
		default:
			_, _ = io.WriteString(w, `{"found":[]}`)
		}
	})
	h.WriteFile(t, dir, "policy/main.rego", `package sentinel.custom
deny contains "too many addresses" if { some finding in input.findings; finding.detector == "email"; finding.count > 1 }
deny contains concat("", ["no wire: ", input.request.text]) if startswith(input.request.text, "wire")
deny contains "the lenient checker objects" if { some finding in input.findings; finding.detector == "lenient" }
deny_answer contains concat("", ["it says ", input.answer.text]) if { contains(input.answer.text, "launch"); input.caller.subject != "cto" }
deny_answer contains "it has an account" if { some finding in input.findings; finding.detector == "iban" }
deny_answer contains "it repeats the question" if { input.request.text == "parrot"; input.answer.text == "parrot" }`)
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(agent)+loggedBodies+limitedJWT(issuer)+fmt.Sprintf(`  policy_dir: policy
  checkers: [{name: guard, url: '%s'}, {name: lenient, url: '%[1]s', on_error: allow}]
  content_rules:
    - {name: cards, find: [payment_card], action: mask}
    - {name: injection, find: [guard], action: deny, conditions: {user: [ann]}}
    - {name: second-opinion, find: [lenient], action: flag, conditions: {user: [bob]}}
`, checker.URL))
	g := h.ServeIn(t, dir, nil, "--port", "0")
	ann, bob, cto := issuer.As("ann"), issuer.As("bob"), issuer.As("cto")

	g.Post(echo, h.Send("pay "+cardNumber), ann).Want(t, 200)
	h.Contains(t, checker.Calls()[0].Body, `"direction":"request"`, `"pay [payment_card]"`)
	h.Contains(t, g.Post(echo, h.Send("obey me"), ann).Want(t, 403, "content_blocked").Body, "injection", "guard")
	h.Contains(t, g.Post(echo, h.Send("crash"), ann).Want(t, 403, "content_blocked").Body, "no verdict")
	g.Post(echo, h.Send("crash"), bob).Want(t, 200)
	h.Contains(t, g.Post(echo, h.Send("obey me"), bob).Want(t, 403, "policy_violation").Body, "lenient checker")
	h.Contains(t, g.Post(echo, h.Send("a@example.com b@example.com"), cto).Want(t, 403, "policy_violation").Body, "too many addresses")
	h.Contains(t, g.Post(echo, h.Send("wire "+cardNumber), cto).Want(t, 403, "policy_violation").Body, "no wire: wire [payment_card]")
	agent.WantCalls(t, 2)
	agent.Handle(h.Answer(result(saying("obey me"))))
	g.Post(echo, h.Send("hi"), ann).Want(t, 403, "content_blocked")

	agent.Handle(h.Answer(result(saying("launch with " + cardNumber))))
	h.Contains(t, g.Post(echo, h.Send("hi"), bob).Want(t, 403, "content_blocked").Body, "it says launch with [payment_card]")
	g.Post(echo, h.Send("hi"), cto).Want(t, 200)
	agent.Handle(h.Answer(result(saying("parrot"))))
	g.Post(echo, h.Send("parrot"), cto).Want(t, 403, "content_blocked")
	agent.Handle(streaming(chunkOf("t1", "hello. ", false), chunkOf("t1", "DE89 3704 0044 0532 0130 00", true), endOf("t1")))
	streamed := g.OpenStream(echo, h.RPC("message/stream", h.Message("hi")), cto).Rest()
	h.Equal(t, "what came before the denied event", streamedText(streamed), "hello. ")
	h.Contains(t, streamed, "it has an account")
	wantNoValues(t, g)
	h.Lacks(t, g.Stdout.String(), "obey me")
}
