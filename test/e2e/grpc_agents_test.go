package e2e

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	pb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	h "github.com/sentinel/sentinel/test/harness"
)

const legacyMessage = `{"message":{"kind":"message","messageId":"1","role":"user","parts":[%s]}}`

func sendPart(method, part string) string {
	return h.RPC(method, strings.Replace(legacyMessage, "%s", part, 1))
}

func TestJSONCallerReachesAGRPCAgent(t *testing.T) {
	t.Parallel()
	agent := newGRPCAgent(t, "")
	g := h.Serve(t, listenGRPC+agentBlock(agent.card, "translate: true")+open)
	const text = `{"kind":"text","text":"hi"}`
	answer := g.Post(echo, sendPart("message/send", text), "Grpc-Timeout: 1n", "Grpc-Encoding: gzip").Want(t, 200)
	h.Equal(t, "text", h.ParseJSON(answer.Body).Text("result", "history", 0, "parts", 0, "text"), "hi")
	h.Equal(t, "extensions", answer.Header.Get("X-A2A-Extensions"), extension)
	h.Lacks(t, strings.ToLower(h.ToJSON(answer.Header)), "grpc")

	for _, part := range []string{`{"kind":"data","data":{"n":9007199254740993}}`, `{"kind":"text","text":"a","colour":"red"}`} {
		h.Contains(t, g.Post(echo, sendPart("message/send", part)).Body, `"code":-32004`)
	}
	agent.wantCalls(t, 1)

	failure, err := status.New(codes.FailedPrecondition, "no push").WithDetails(&errdetails.ErrorInfo{Reason: "PUSH_NOTIFICATION_NOT_SUPPORTED", Domain: "a2a-protocol.org"})
	h.Must(t, err)
	agent.onCall(func(context.Context) error { return failure.Err() })
	h.Contains(t, g.Post(echo, sendPart("message/send", text)).Want(t, 200).Body, `"code":-32003`, "no push")
	stream := g.OpenStream(echo, sendPart("message/stream", text))
	h.Equal(t, "event", stream.Event().Text("result", "kind"), "task")
	h.Contains(t, stream.Rest(), "event: error", `"code":-32003`)

	agent.onCall(func(context.Context) error { return status.Error(codes.ResourceExhausted, "busy") })
	g.Post(echo, sendPart("message/send", text)).Want(t, 429)
	agent.onCall(func(context.Context) error { return status.Error(codes.Aborted, "again") })
	wantStatus(t, errorOf(grpcClient(t, g).SendMessage(withMetadata(t), grpcSend("", "1", "hi"))), codes.Aborted, "SERVER_ERROR", "")
}

func TestGRPCTimeoutBindsTheGatewayAndTheAgent(t *testing.T) {
	t.Parallel()
	agent := newGRPCAgent(t, "")
	g := h.Serve(t, listenGRPC+agentBlock(agent.card)+"  - {name: slow, default: true, url: '"+silentAgent(t).URL+"'}\n"+open)
	agent.onCall(func(ctx context.Context) error {
		if deadline, ok := ctx.Deadline(); !ok || time.Until(deadline) > h.Timeout+time.Second {
			return status.Error(codes.Internal, "the deadline did not arrive")
		}
		return nil
	})
	h.Must(t, errorOf(grpcClient(t, g).SendMessage(withMetadata(t), grpcSend("echo", "1", "hi"))))

	// A real client would give up by itself.
	var plainHTTP2 http.Protocols
	plainHTTP2.SetUnencryptedHTTP2(true)
	g.Client.Transport = &http.Transport{Protocols: &plainHTTP2}
	answer := g.Post("/lf.a2a.v1.A2AService/ListTasks", "\x00\x00\x00\x00\x00", "Content-Type: application/grpc", "Grpc-Timeout: 200m")
	h.Equal(t, "status", answer.Header.Get("Grpc-Status"), "4")
	h.Contains(t, answer.Header.Get("Grpc-Message"), "own deadline")
	answer = g.Post("/lf.a2a.v1.A2AService/ListTasks", "\x00\x00\x00\x00\x00", "Content-Type: application/grpc", "Grpc-Timeout: soon")
	h.Contains(t, answer.Header.Get("Grpc-Message"), "grpc-timeout")
}

func silentAgent(t *testing.T) *h.Agent {
	t.Helper()
	agent := jsonAgent(t, "")
	agent.Handle(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	return agent
}

func TestGRPCURLOverridesTheCardAndMayUseTLS(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.WriteCertificate(t, dir)
	certificate, err := credentials.NewServerTLSFromFile(filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"))
	h.Must(t, err)
	agent := newGRPCAgent(t, "", grpc.Creds(certificate))
	agent.card.SetCard(h.DefaultCard) // which says nothing of gRPC
	keys := []string{"dialect: 1.0-grpc", "translate: true", "grpc_url: https://127.0.0.1:" + agent.port}

	untrusting := h.Serve(t, agentBlock(agent.card, keys...)+open)
	untrusting.RecordOf(untrusting.Post(echo, h.Send("hi")).Want(t, 503, "agent_unavailable")).Want(t, "a2a.status", "block")
	g := h.Serve(t, agentBlock(agent.card, append(keys, "ca_file: "+filepath.Join(dir, "cert.pem"))...)+open)
	h.Contains(t, g.Post(echo, sendPart("message/send", `{"kind":"text","text":"hi"}`)).Want(t, 200).Body, `"t-1"`)
	agent.wantCalls(t, 1)
	agent.card.WantCalls(t, 0)
}

func TestCardCannotSteerAGRPCCallToAnotherAgent(t *testing.T) {
	t.Parallel()
	owned, shared, own := newGRPCAgent(t, ""), newGRPCAgent(t, "a"), h.FreePort(t)
	config := listenGRPC + open + "agents:\n  - {name: owned, url: '" + owned.card.URL + "', grpc_url: 'http://localhost:" + owned.port + "'}\n"
	for name, card := range map[string]string{
		"thief": grpcCard(owned.port, "x"), "loop": grpcCard(own, "owned"), "a": grpcCard(shared.port, "a"), "b": grpcCard(shared.port, "b"),
	} {
		agent := h.NewAgent(t)
		agent.SetCard(card)
		config += "  - {name: " + name + ", url: '" + agent.URL + "'}\n"
	}
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", config)
	client := grpcClient(t, h.ServeIn(t, dir, nil, "--port", own))
	for _, tenant := range []string{"thief/x", "loop/owned", "a/b", "b"} {
		wantStatus(t, errorOf(client.SendMessage(withMetadata(t), grpcSend(tenant, "1", "hi"))), codes.Unavailable, "SERVER_ERROR", "agent_unavailable")
	}
	for _, tenant := range []string{"owned", "a/a", "b/b"} {
		h.Must(t, errorOf(client.SendMessage(withMetadata(t), grpcSend(tenant, tenant, "hi"))))
	}
	owned.wantCalls(t, 1)
	shared.wantCalls(t, 2)
	_, last, _ := shared.seen()
	h.Equal(t, "tenant", last.(*pb.SendMessageRequest).GetTenant(), "b")
}

func TestAgentAuthReachesAGRPCAgent(t *testing.T) {
	t.Parallel()
	agent, dir := newGRPCAgent(t, "own"), t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(agent.card)+fmt.Sprintf(`external_url: http://127.0.0.1:%s
listen: {port: %[1]s}
mcp: {enabled: true, port: 0, auth: {token: %s}}
agent_auth: {enabled: true}`, h.FreePort(t), mcpToken))
	calling := (&broker{Gateway: h.ServeIn(t, dir, nil), t: t}).approved("echo_echo")
	calling.Execute("echo_echo", `{"text":"hi"}`).Want(t, 200)
	h.Contains(t, calling.Stream("echo_echo", `{"text":"hi"}`).Rest(), "TASK_STATE_COMPLETED", "event: done")
	agent.wantCalls(t, 2)
}
