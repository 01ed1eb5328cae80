package e2e

import (
	"net/http"
	"strings"
	"testing"

	pb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	h "github.com/sentinel/sentinel/test/harness"
)

const requestIDHeader = "X-Sentinel-Request-Id"

// requestID is the one id that an answer must have.
func requestID(t *testing.T, resp *h.Response) string {
	t.Helper()
	ids := resp.Header.Values(requestIDHeader)
	if len(ids) != 1 || len(ids[0]) != 36 {
		t.Fatalf("HTTP %d %s has the request ids %q", resp.Status, resp.Body, ids)
	}
	return ids[0]
}

// withoutRequestID is the part of a body that two answers can have in common.
func withoutRequestID(t *testing.T, resp *h.Response) string {
	t.Helper()
	return strings.ReplaceAll(resp.Body, requestID(t, resp), "")
}

func TestEveryAnswerHasTheGatewaysRequestID(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "listen: {grpc: true, cors_origins: ['https://app.example']}\nmcp: {enabled: true, port: 0}\n")
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set(requestIDHeader, "the agent's")
		h.Emit(w, "data: "+result(`{"kind":"task","id":"t1","contextId":"c1","status":{"state":"working"}}`)+"\n\n")
		panic(http.ErrAbortHandler)
	})
	seen, management := map[string]bool{}, g.Management()
	for _, resp := range []*h.Response{
		g.Get("/healthz"), g.Get(echo + ".well-known/agent-card.json"), management.Get("/"),
		g.Do(http.MethodOptions, echo, nil, "Origin: https://app.example", "Access-Control-Request-Method: POST"),
	} {
		seen[requestID(t, resp.Want(t, 200))] = true
	}
	h.Equal(t, "different ids", len(seen), 4)
	unknown := g.Get("/docs/errors/nothing").Want(t, 404)
	h.Equal(t, "the id in the body", unknown.Text("error", "request_id"), requestID(t, unknown))

	for _, refused := range []*h.Response{
		g.Post(echo, h.Send("hi"), requestIDHeader+": the caller's"), g.Get(echo + "v1/tasks/t1"), g.Get(echo+"tasks/t1", "A2A-Version: 1.0"),
		g.Post("/agents/nobody/", h.Send("hi"), h.Bearer("ann")), management.Get("/", h.Bearer("wrong")), management.Post("/api/approvals/list", "{}"),
	} {
		id := requestID(t, refused)
		h.Equal(t, "the id in the body", refused.Text("error", "request_id"), id)
		h.Eventually(t, "its record has the id", func() bool { return strings.Contains(g.Stdout.String(), `"request.id":"`+id) })
	}

	stream := g.OpenStream(echo, h.RPC("message/stream", h.Message("hi")), h.Bearer("ann"), "Origin: https://app.example")
	h.Contains(t, stream.Header.Get("Access-Control-Expose-Headers"), requestIDHeader)
	stream.Event()
	h.Equal(t, "the id in the last event", stream.Event().Text("error", "request_id"), requestID(t, stream.Response))
	g.RecordOf(stream.Response).Want(t, "request.id", requestID(t, stream.Response), "a2a.task_id", "t1", "a2a.context_id", "c1")

	var trailer metadata.MD
	_, err := pb.NewA2AServiceClient(dialGRPC(t, g)).SendMessage(withMetadata(t), grpcSend("", "1", "hi"), grpc.Trailer(&trailer))
	info := status.Convert(err).Details()[0].(*errdetails.ErrorInfo)
	h.Equal(t, "the id in gRPC's error", info.GetMetadata()["request_id"], trailer.Get(requestIDHeader)[0])
}

func TestRecordsNameTheCallsIDsWithoutSecrets(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, "security: {content_rules: [{name: cards, find: [payment_card], action: flag}]}\n")
	agent.Handle(h.Answer(result(`{"kind":"task","id":"t1","contextId":"c1","status":{"state":"working"}}`)))
	send := func(messageID string, headers ...string) h.Record {
		params := `{"message":{"kind":"message","messageId":"` + messageID + `","role":"user","parts":[{"kind":"text","text":"hi"}]}}`
		return g.RecordOf(g.Post(echo, h.RPC("message/send", params), append(headers, h.Bearer("ann"))...).Want(t, 200))
	}
	first := send("m1", "X-Request-Id: order-7")
	first.Want(t, "request.caller_id", "order-7", "a2a.message_id", "m1", "a2a.task_id", "t1", "a2a.context_id", "c1")
	h.Equal(t, "names the replica", first.Attribute("replica") != "", true)
	g.RecordOf(g.Get(echo+"v1/tasks/t1", h.Bearer("ben"))).Want(t, "a2a.task_id", "t1", "a2a.block_reason", "task_not_found")

	const card = "4111111111111111"
	send(card, "X-Request-Id: "+strings.Repeat("x", 240)+" "+card+" "+letters(5000)).Want(t,
		"a2a.message_id", `"[payment_card]"`, "request.caller_id", strings.Repeat("x", 240)+" [payment_card] …")
	h.Lacks(t, g.Stdout.String(), card[:8])
}

func TestIdentityAndAgentAuthAnswerWithARequestID(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	for _, resp := range []*h.Response{s.Get("/users/me").Want(t, 401), s.Post("/capability/execute", "{}").Want(t, 401), s.Get("/capability/list").Want(t, 200)} {
		s.RecordOf(resp).Want(t, "request.id", requestID(t, resp))
	}
}
