package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	pb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/structpb"

	h "github.com/sentinel/sentinel/test/harness"
)

func grpcRefund(agent, note string) *pb.SendMessageRequest {
	data, _ := structpb.NewValue(map[string]any{"amount": 900, "note": note})
	request := grpcSend(agent, "m1", "")
	request.Message.Parts[0].Content = &pb.Part_Data{Data: data}
	return request
}

func TestACallWaitsForAPerson(t *testing.T) {
	t.Parallel()
	d := newDesk(t, "replay: {nonce_policy: require, nonce_source: header}")
	as := func(name string) []string { return []string{d.issuer.As(name), "X-Sentinel-Nonce: 1"} }
	for name, call := range map[string]struct{ path, version, body string }{
		"0.3 JSON-RPC": {"", "0.3", refund("NOTE")},
		"0.3 REST":     {"v1/message:send", "0.3", `{"message":{"messageId":"m1","role":"ROLE_USER","content":[{"data":{"data":{"amount":900,"note":"NOTE"}}}]}}`},
		"1.0 JSON-RPC": {"", "1.0", h.RPC("SendMessage", `{"message":{"messageId":"m1","role":"ROLE_USER","parts":[{"data":{"amount":900,"note":"NOTE"}}]}}`)},
		"1.0 REST":     {"message:send", "1.0", `{"message":{"messageId":"m1","role":"ROLE_USER","parts":[{"data":{"amount":900,"note":"NOTE"}}]}}`},
	} {
		t.Run(name, func(t *testing.T) {
			d := d.within(t)
			body := strings.Replace(call.body, "NOTE", "yes "+name, 1)
			answer := d.start(echo+call.path, body, append(as("yes "+name), "A2A-Version: "+call.version)...)
			id := d.awaitRequest("yes " + name)
			h.Equal(t, "calls before the approval", d.reached("yes "+name), 0)
			h.Equal(t, "the status", d.decide(id, "approve", d.lead).Want(t, 200).Text("status"), "approved")
			answer().Want(t, 200)
			h.Equal(t, "calls after it", d.reached(body), 1)
			awaitStep(t, d.Gateway, id, "requested").Want(t, "a2a.auth.subject", "yes "+name, "a2a.policy.rule", "big-refunds")
			awaitStep(t, d.Gateway, id, "approve").Want(t, "a2a.auth.subject", "lee")
			awaitStep(t, d.Gateway, id, "used").Want(t, "a2a.auth.subject", "yes "+name, "a2a.approval.id", id, "a2a.approval.approvers", `["lee"]`)

			answer = d.start(echo+call.path, strings.Replace(call.body, "NOTE", "no "+name, 1), append(as("no "+name), "A2A-Version: "+call.version)...)
			id = d.awaitRequest("no " + name)
			d.decide(id, "deny", d.lead).Want(t, 200)
			h.Equal(t, "the id", answer().Want(t, 403, "approval_denied").Text("error", "approval_id"), id)
			awaitStep(t, d.Gateway, id, "deny").Want(t, "a2a.auth.subject", "lee")
			h.Equal(t, "denied calls", d.reached("no "+name), 0)
		})
	}
	t.Run("gRPC", func(t *testing.T) {
		d := d.within(t)
		send := func(note string) func() error {
			client, ctx := grpcClient(t, d.Gateway), withMetadata(t, as(note)...)
			return later(func() error { return errorOf(client.SendMessage(ctx, grpcRefund("brisk", note))) })
		}
		result := send("yes gRPC")
		d.approve("yes gRPC")
		h.Must(t, result())
		result = send("no gRPC")
		id := d.awaitRequest("no gRPC")
		d.decide(id, "deny", d.lead).Want(t, 200)
		info := wantStatus(t, result(), codes.PermissionDenied, "UNAUTHORIZED", "approval_denied").Details()[0].(*errdetails.ErrorInfo)
		h.Equal(t, "the id", info.GetMetadata()["approval_id"], id)
	})
	t.Run("a small refund", func(t *testing.T) {
		d.within(t).Post(echo, strings.Replace(refund("small"), "900", "500", 1), as("small")...).Want(t, 200)
	})
	t.Run("a caller who leaves", func(t *testing.T) {
		d := d.within(t)
		ctx, leave := context.WithCancel(t.Context())
		request, _ := http.NewRequestWithContext(ctx, http.MethodPost, d.URL+echo, strings.NewReader(refund("left")))
		request.Header = http.Header{"Authorization": {"Bearer " + d.issuer.Token("leaver")}, "Content-Type": {"application/json"}, "X-Sentinel-Nonce": {"1"}}
		result := later(func() error { return errorOf(d.Client.Do(request)) })
		id := d.awaitRequest("left")
		leave()
		_ = result()
		h.Eventually(t, "the call has ended", func() bool { return strings.Contains(d.Stdout.String(), "caller_left") })
		d.decide(id, "approve", d.lead).Want(t, 200)
		d.Post(echo, refund("left"), as("leaver")...).Want(t, 200)
		h.Equal(t, "calls", d.reached(`"left"`), 1)
	})
	t.Run("a DPoP proof is not asked for twice", func(t *testing.T) {
		d, key := d.within(t), h.NewKey()
		token := d.issuer.Token("bound", h.Claims{"cnf": h.Claims{"jkt": key.Thumbprint()}})
		answer := d.start(echo, refund("bound"), "Authorization: DPoP "+token, key.Proof("POST "+d.URL+echo, token), "X-Sentinel-Nonce: 1")
		d.approve("bound")
		answer().Want(t, 200)
	})
}

func TestAWaitingStreamIsKeptAlive(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	const message = `{"jsonrpc":"2.0","id":1,"result":{"kind":"message","messageId":"done","role":"agent","parts":[]}}`
	d.agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		switch r.Header.Get("X-Answer") {
		case "whole":
			h.Answer(message)(w, r)
		case "error":
			w.WriteHeader(http.StatusBadRequest)
			_, _ = fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"error":{"code":-32602,"message":"no such order"}}`)
		case "page":
			http.Error(w, "<h1>Bad gateway</h1>", http.StatusBadGateway)
		default:
			h.Emit(w, "data: "+message+"\n\n")
		}
	})
	for kind, want := range map[string]string{"stream": `"done"`, "whole": `"done"`, "error": "no such order", "page": "answered HTTP 502", "denial": "approval_denied"} {
		t.Run(kind, func(t *testing.T) {
			d := d.within(t)
			stream := d.OpenStream("/agents/brisk/", h.RPC("message/stream", refundParams("as "+kind)), d.issuer.As("ann"), "X-Answer: "+kind)
			stream.Line(": keep-alive")
			stream.Line(": keep-alive")
			id, wants := d.awaitRequest("as "+kind), []string{want}
			if kind == "denial" {
				d.decide(id, "deny", d.lead).Want(t, 200)
				wants = append(wants, `"approval_id":"`+id)
			} else {
				d.decide(id, "approve", d.lead).Want(t, 200)
			}
			h.Contains(t, stream.Line("data:"), wants...)
			h.Lacks(t, stream.Rest(), "data:")
		})
	}
	t.Run("gRPC", func(t *testing.T) {
		d := d.within(t)
		stream, err := grpcClient(t, d.Gateway).SendStreamingMessage(withMetadata(t, d.issuer.As("ann")), grpcRefund("brisk", "as gRPC"))
		h.Must(t, err)
		h.Must(t, errorOf(stream.Header()))
		d.approve("as gRPC")
		event, err := stream.Recv()
		h.Must(t, err)
		h.Equal(t, "the event", event.GetMessage().GetMessageId(), "done")
	})
}

func TestAnApprovedCallIsJudgedAgain(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	ann, cfo := d.issuer.As("ann"), d.issuer.As("cfo")
	waitThrough := func(note, config string) func() *h.Response {
		reloadWith(t, d.Gateway, d.config(bigRefunds))
		answer := d.start("/agents/brisk/", refund(note), ann)
		d.awaitRequest(note)
		h.Contains(t, reloadWith(t, d.Gateway, config), "reloaded")
		d.approve(note)
		return answer
	}
	waitThrough("denied", d.config(bigRefunds+", {name: no-ann, priority: 1, effect: deny, conditions: {user: [ann]}}"))().Want(t, 403, "policy_violation")
	waitThrough("removed", strings.Replace(d.config(bigRefunds), "name: brisk", "name: other", 1))().Want(t, 404, "not_found")

	withKey := strings.Replace(d.config(bigRefunds), "schemes: [", "schemes: [{api_key: {secret: the-key-of-a-robot}}, ", 1)
	reloadWith(t, d.Gateway, withKey)
	answer := d.start(echo, refund("revoked"), h.Bearer("the-key-of-a-robot"))
	d.awaitRequest("revoked")
	reloadWith(t, d.Gateway, d.config(bigRefunds))
	d.approve("revoked")
	answer().Want(t, 401, "auth_invalid")
	d.agent.WantCalls(t, 0)

	answer = waitThrough("second gate", d.config(bigRefunds+", {name: all, effect: approve, approvers: {user: [cfo]}}"))
	id := awaitRequest(t, d.Gateway, "second gate", cfo)
	d.decide(id, "approve", d.lead).Want(t, 409, "conflict") // the first gate stays passed
	d.agent.WantCalls(t, 0)
	d.decide(id, "approve", cfo).Want(t, 200)
	answer().Want(t, 200)

	answer = waitThrough("other approvers", d.config(strings.Replace(bigRefunds, "team: [leads]", "user: [cfo]", 1)))
	d.decide(awaitRequest(t, d.Gateway, "other approvers", cfo), "deny", cfo).Want(t, 200)
	answer().Want(t, 403, "approval_denied")
	d.agent.WantCalls(t, 1)
}

func TestAnApprovalOutlivesARestartAndIsUsedOnce(t *testing.T) {
	t.Parallel()
	d := newDesk(t, "approvals: {max_per_caller: 2}")
	ann, answers := d.issuer.As("ann"), make(chan *h.Response, 3)
	for range cap(answers) {
		go func() { answers <- d.Post(echo, refund("twin"), ann) }()
	}
	first := (<-answers).Want(t, 429, "rate_limit_exceeded").Text("error", "approval_id") // so the other two wait
	d.decide(first, "approve", d.lead).Want(t, 200)
	(<-answers).Want(t, 200)
	second := d.awaitRequest("twin")
	h.Equal(t, "the other call has a request of its own", second != first, true)

	h.Equal(t, "the exit code", d.Stop(), 0)
	h.Equal(t, "the id", (<-answers).Want(t, 503, "shutting_down").Text("error", "approval_id"), second)
	h.WriteFile(t, d.Dir, "sentinel.yaml", d.config(bigRefunds, "approvals: {wait: 0s}"))
	d.Gateway = h.ServeIn(t, d.Dir, nil, "--port", "0")
	h.Equal(t, "the request after the restart", d.pending(refund("twin"), ann), second)
	d.decide(second, "approve", d.lead).Want(t, 200)
	d.Post(echo, refund("twin"), ann).Want(t, 200)
	d.pending(refund("twin"), ann)
	d.agent.WantCalls(t, 2)
}

func TestCallsThatAreApprovedTogetherTakeTurns(t *testing.T) {
	t.Parallel()
	d := &desk{t: t, agent: h.NewAgent(t), issuer: h.NewIssuer(t)}
	d.lead = d.issuer.As("lee", h.Claims{"teams": []string{"leads"}})
	d.Gateway = h.Serve(t, strings.Replace(d.config(bigRefunds), "{enabled: false}", "{ip: {per_ip: 0}, user: {per_user: 0}, work: {max_concurrent: 1}}", 1))
	goOn := make(chan struct{})
	d.agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		<-goOn
		h.Answer(result(saying("done")))(w, r)
	})
	first, second := d.start(echo, refund("first"), d.issuer.As("ann")), d.start(echo, refund("second"), d.issuer.As("ann"))
	d.approve("first")
	d.agent.AwaitCalls(t, 1)
	id := d.approve("second")
	awaitStep(t, d.Gateway, id, "used")
	close(goOn)
	first().Want(t, 200)
	second().Want(t, 200)
}
