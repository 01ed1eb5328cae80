package e2e

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	sdk "github.com/a2aproject/a2a-go/v2/a2a"
	sdkgrpc "github.com/a2aproject/a2a-go/v2/a2agrpc/v1"
	pb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestGRPCCallersAreKeptApart(t *testing.T) {
	t.Parallel()
	issuer, agent, hook := h.NewIssuer(t), newGRPCAgent(t, "own"), h.NewWebhook(t)
	dir, port := t.TempDir(), h.FreePort(t)
	h.WriteFile(t, dir, "sentinel.yaml", "external_url: http://127.0.0.1:"+port+"\n"+listenGRPC+agentBlock(agent.card, "headers: {X-Agent-Key: k}")+
		"security:\n  auth: {mode: jwt, schemes: ["+issuer.Scheme()+"]}\n  push: {allowed_domains: [127.0.0.1], require_https: false, relay: true}\n")
	g := h.ServeIn(t, dir, nil, "--port", port)
	offered := h.ParseJSON(g.Get(echo+cardPath, issuer.As("alice")).Want(t, 200).Body)
	h.Equal(t, "address", "http://"+offered.Text("supportedInterfaces", 0, "url"), g.URL)
	tenant := offered.Text("supportedInterfaces", 0, "tenant")
	h.Equal(t, "tenant", tenant, "echo/own")
	client, alice, bob := grpcClient(t, g), withMetadata(t, issuer.As("alice")), withMetadata(t, issuer.As("bob"))

	var trailer metadata.MD
	sent := grpcSend(tenant, "1", letters(100<<10))
	answer, err := client.SendMessage(alice, sent, grpc.Trailer(&trailer))
	h.Must(t, err)
	h.Equal(t, "the message came back", proto.Equal(answer.GetTask().GetHistory()[0], sent.GetMessage()), true)
	h.Equal(t, "extensions", strings.Join(trailer["a2a-extensions"], ","), extension)
	_, got, with := agent.seen()
	h.Equal(t, "the agent's tenant", got.(*pb.SendMessageRequest).GetTenant(), "own")
	h.Contains(t, h.ToJSON(with), `"x-agent-key":["k"]`, `"a2a-version":["1.0"]`, `"x-sentinel-subject":["alice"]`)
	h.Lacks(t, h.ToJSON(with), "Bearer")
	g.Records(2)[1].Want(t, "a2a.protocol", "grpc", "a2a.status", "allow", "a2a.target_agent", "echo")

	stream, err := client.SendStreamingMessage(bob, grpcSend(tenant, "2", "hi"))
	h.Must(t, err)
	first, err := stream.Recv()
	h.Must(t, err)
	h.Equal(t, "event", first.GetTask().GetId(), "t-2")
	h.Equal(t, "end", errorOf(stream.Recv()), io.EOF)
	h.Equal(t, "a stream's extensions", strings.Join(stream.Trailer()["a2a-extensions"], ","), extension)

	h.Must(t, errorOf(client.GetTask(alice, &pb.GetTaskRequest{Tenant: tenant, Id: "t-1"})))
	wantStatus(t, errorOf(client.GetTask(bob, &pb.GetTaskRequest{Tenant: tenant, Id: "t-1"})), codes.NotFound, "TASK_NOT_FOUND", "")
	listed, err := client.ListTasks(bob, &pb.ListTasksRequest{Tenant: tenant})
	h.Must(t, err)
	h.Equal(t, "bob's tasks", len(listed.GetTasks()) == 1 && listed.GetTasks()[0].GetId() == "t-2", true)

	config, err := client.CreateTaskPushNotificationConfig(alice, &pb.TaskPushNotificationConfig{Tenant: tenant, TaskId: "t-1", Id: "p", Url: hook.URL})
	h.Must(t, err)
	h.Equal(t, "the caller's config", config.GetTenant()+" "+config.GetUrl(), tenant+" "+hook.URL)
	_, got, _ = agent.seen()
	h.Contains(t, got.(*pb.TaskPushNotificationConfig).GetUrl(), "/push/")

	card, err := client.GetExtendedAgentCard(alice, &pb.GetExtendedAgentCardRequest{Tenant: tenant})
	h.Must(t, err)
	h.Equal(t, "extended card", card.GetName()+" http://"+card.GetSupportedInterfaces()[0].GetUrl(), "extended "+g.URL)
}

func TestGRPCRefusalsAreOnesThatTheSDKKnows(t *testing.T) {
	t.Parallel()
	issuer, agent := h.NewIssuer(t), jsonAgent(t, "")
	g := h.Serve(t, "listen: {grpc: true, max_body_size: 64KB}\n"+agentBlock(agent)+withJWT(issuer)+
		"  replay: {nonce_policy: require}\n  policies: [{name: no-bob, effect: deny, conditions: {user: [bob]}}]\n")
	conn := dialGRPC(t, g)
	client, alice := pb.NewA2AServiceClient(conn), withMetadata(t, issuer.As("alice"))
	send := func(request *pb.SendMessageRequest, options ...grpc.CallOption) error {
		return errorOf(client.SendMessage(alice, request, options...))
	}
	for ctx, want := range map[context.Context]error{withMetadata(t): sdk.ErrUnauthenticated, withMetadata(t, issuer.As("bob")): sdk.ErrUnauthorized} {
		_, err := sdkgrpc.NewGRPCTransport(conn).SendMessage(ctx, nil, &sdk.SendMessageRequest{Message: sdk.NewMessage(sdk.MessageRoleUser, sdk.NewTextPart("hi"))})
		h.Equal(t, "the SDK's error for "+want.Error(), errors.Is(err, want), true)
	}
	h.Contains(t, wantStatus(t, send(grpcSend("nobody", "1", "hi")), codes.InvalidArgument, "INVALID_REQUEST", "not_found").Message(), `No agent is named "nobody"`)
	wantStatus(t, send(grpcSend("", "1", letters(65<<10))), codes.ResourceExhausted, "SERVER_ERROR", "body_too_large")
	wantStatus(t, send(grpcSend("", "1", strings.Repeat("\x01", 20<<10))), codes.ResourceExhausted, "SERVER_ERROR", "body_too_large")
	wantStatus(t, send(grpcSend("", "1", "hi"), grpc.UseCompressor(gzip.Name)), codes.Unimplemented, "METHOD_NOT_FOUND", "unsupported_media_type")
	err := conn.Invoke(withMetadata(t), "/a2a.v1.A2AService/SendMessage", &pb.Task{}, &pb.Task{})
	h.Contains(t, wantStatus(t, err, codes.Unimplemented, "METHOD_NOT_FOUND", "unknown_method").Message(), "0.3")

	unknown := grpcSend("", "1", "hi")
	unknown.GetMessage().GetParts()[0].ProtoReflect().SetUnknown([]byte{15 << 3, 1})
	h.Contains(t, wantStatus(t, send(unknown), codes.FailedPrecondition, "UNSUPPORTED_OPERATION", "untranslatable").Message(), "field 15 of Part")
	deep := structpb.NewNullValue()
	for range 500 {
		deep = structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{deep}})
	}
	for _, data := range []*structpb.Value{deep, structpb.NewNumberValue(math.NaN())} {
		request := grpcSend("", "1", "hi")
		request.GetMessage().GetParts()[0].Content = &pb.Part_Data{Data: data}
		wantStatus(t, send(request), codes.InvalidArgument, "INVALID_PARAMS", "invalid_request")
	}
	agent.WantCalls(t, 0)

	h.Must(t, send(grpcSend("", "1", "hi")))
	wantStatus(t, send(grpcSend("echo", "1", "hi")), codes.InvalidArgument, "INVALID_REQUEST", "replay_detected")
}

func TestGRPCLimitsSayWhenToRetry(t *testing.T) {
	t.Parallel()
	g := h.Serve(t, listenGRPC+agentBlock(jsonAgent(t, ""))+
		"security:\n  auth: {mode: passthrough-strict}\n  rate_limit: {user: {per_user: 1, burst: 1}}\n  replay: {nonce_source: jsonrpc-id}\n")
	client, alice := grpcClient(t, g), withMetadata(t, h.Bearer("alice"))
	h.Must(t, errorOf(client.SendMessage(alice, grpcSend("", "1", "hi"))))
	refused := wantStatus(t, errorOf(client.SendMessage(alice, grpcSend("", "2", "hi"))), codes.ResourceExhausted, "SERVER_ERROR", "rate_limit_exceeded")
	h.Equal(t, "a wait is named", refused.Details()[0].(*errdetails.RetryInfo).GetRetryDelay().AsDuration() > time.Second, true)
	h.Must(t, errorOf(client.SendMessage(withMetadata(t, h.Bearer("bob")), grpcSend("", "3", "hi"))))
}

func TestGRPCCallHasNoRPCIDToReplay(t *testing.T) {
	t.Parallel()
	g := h.Serve(t, listenGRPC+agentBlock(jsonAgent(t, ""))+open+"  replay: {nonce_source: jsonrpc-id}\n")
	client := grpcClient(t, g)
	for _, id := range []string{"1", "2"} {
		h.Must(t, errorOf(client.SendMessage(withMetadata(t), grpcSend("", id, "hi"))))
	}
	h.Lacks(t, h.ToJSON(g.Records(2)[1]), "replay")
}

func TestGRPCCallerOverTLSReachesAJSONAgent(t *testing.T) {
	t.Parallel()
	dir, agent := t.TempDir(), jsonAgent(t, "")
	roots := h.WriteCertificate(t, dir)
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(agent)+open+"listen: {grpc: true, tls: {cert_file: cert.pem, key_file: key.pem}}")
	g := h.ServeIn(t, dir, nil, "--port", "0")
	client := pb.NewA2AServiceClient(dialGRPC(t, g, grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: roots}))))
	sendFor := func(handler http.HandlerFunc) (*pb.SendMessageResponse, error) {
		agent.Handle(handler)
		return client.SendMessage(withMetadata(t, "x-mine: 1"), grpcSend("", "1", "hi"))
	}
	answer, err := sendFor(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Grpc-Status", "7")
		h.Answer(answerWith(`{"text":"hello"}`))(w, r)
	})
	h.Must(t, err)
	h.Equal(t, "answer", answer.GetMessage().GetParts()[0].GetText(), "hello")
	h.Contains(t, h.ToJSON(agent.LastCall(t).Header), "X-Mine", `"A2a-Version":["1.0"]`)
	h.Lacks(t, h.ToJSON(agent.LastCall(t).Header), "Grpc-", `"Te"`, "application/grpc")

	for _, part := range []string{`{"data":{"n":9007199254740993}}`, `{"text":"a","colour":"red"}`} {
		wantStatus(t, errorOf(sendFor(h.Answer(answerWith(part)))), codes.Internal, "INVALID_AGENT_RESPONSE", "invalid_agent_response")
	}
	failure := `{"jsonrpc":"2.0","id":1,"error":{"code":-32005,"message":"100% wrong: é"}}`
	h.Equal(t, "message", wantStatus(t, errorOf(sendFor(h.Answer(failure))), codes.InvalidArgument, "CONTENT_TYPE_NOT_SUPPORTED", "").Message(), "100% wrong: é")
	wantStatus(t, errorOf(sendFor(h.Status(401))), codes.Unauthenticated, "UNAUTHENTICATED", "")

	for last, reasons := range map[string][2]string{
		strings.Replace(failure, "32005", "32603", 1): {"INTERNAL_ERROR", ""},
		answerWith(`{"text":"a","colour":"red"}`):     {"INVALID_AGENT_RESPONSE", "invalid_agent_response"},
	} {
		agent.Handle(func(w http.ResponseWriter, r *http.Request) {
			h.Emit(w, ": comment\n\ndata: "+answerWith(`{"text":"a"}`)+"\n\ndata: "+last+"\n\n")
			<-r.Context().Done()
		})
		stream, err := client.SendStreamingMessage(withMetadata(t), grpcSend("", "2", "hi"))
		h.Must(t, err)
		h.Must(t, errorOf(stream.Recv()))
		wantStatus(t, errorOf(stream.Recv()), codes.Internal, reasons[0], reasons[1])
	}
}

func TestGRPCJudgesTheAgentsAPIKeyOnceTheTenantIsKnown(t *testing.T) {
	t.Parallel()
	keyed := jsonAgent(t, `,"securitySchemes":{"key":{"apiKeySecurityScheme":{"location":"header","name":"X-Key"}}}`)
	keyed.Handle(h.Answer(`{"jsonrpc":"2.0","id":1,"result":{"task":{"id":"t","contextId":"c","status":{"state":"TASK_STATE_WORKING"}}}}`))
	plain := jsonAgent(t, "")
	client := grpcClient(t, h.Serve(t, listenGRPC+agentBlock(keyed)+"  - {name: plain, url: '"+plain.URL+"'}\n"))
	alice := withMetadata(t, "X-Key: alice")
	h.Must(t, errorOf(client.SendMessage(alice, grpcSend("echo", "1", "hi"))))
	h.Must(t, errorOf(client.GetTask(alice, &pb.GetTaskRequest{Tenant: "echo", Id: "t"})))
	wantStatus(t, errorOf(client.GetTask(withMetadata(t, "X-Key: bob"), &pb.GetTaskRequest{Tenant: "echo", Id: "t"})), codes.NotFound, "TASK_NOT_FOUND", "")
	wantStatus(t, errorOf(client.SendMessage(alice, grpcSend("plain", "2", "hi"))), codes.Unauthenticated, "UNAUTHENTICATED", "auth_required")
	wantStatus(t, errorOf(client.SendMessage(withMetadata(t), grpcSend("nobody", "3", "hi"))), codes.Unauthenticated, "UNAUTHENTICATED", "auth_required")
	h.Contains(t, wantStatus(t, errorOf(client.SendMessage(alice, grpcSend("", "4", "hi"))), codes.InvalidArgument, "INVALID_REQUEST", "not_found").Message(), "no default agent")
	plain.WantCalls(t, 0)
}

func TestPlainHTTP2NeedsListenGRPC(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open)
	wantStatus(t, errorOf(grpcClient(t, g).SendMessage(withMetadata(t), grpcSend("", "1", "hi"))), codes.Unavailable, "", "")
	agent.WantCalls(t, 0)
}

func TestGRPCStreamIsToldOfAShutdown(t *testing.T) {
	t.Parallel()
	agent := newGRPCAgent(t, "")
	agent.onCall(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })
	g := h.Serve(t, "listen: {grpc: true, shutdown_timeout: 100ms}\n"+agentBlock(agent.card)+open)
	stream, err := grpcClient(t, g).SendStreamingMessage(withMetadata(t), grpcSend("", "1", "hi"))
	h.Must(t, err)
	h.Must(t, errorOf(stream.Recv()))
	g.Stop()
	wantStatus(t, errorOf(stream.Recv()), codes.Unavailable, "SERVER_ERROR", "shutting_down")
}

func TestExtendedCardIsCutToProtobufAndThenSigned(t *testing.T) {
	t.Parallel()
	dir, port, agent := t.TempDir(), h.FreePort(t), h.NewAgent(t)
	agent.Handle(h.Answer(`{"jsonrpc":"2.0","id":1,"result":{"colour":"red",` + h.DefaultCard[1:] + `}`))
	h.WriteCertificate(t, dir) // for its P-256 key
	h.WriteFile(t, dir, "sentinel.yaml", listenGRPC+agentBlock(agent, "translate: true")+"card: {signing_key: key.pem}\nexternal_url: http://127.0.0.1:"+port)
	inner := h.ServeIn(t, dir, nil, "--port", port)
	outer := h.Serve(t, "agents: [{name: echo, url: '"+inner.URL+echo+"', dialect: 1.0-grpc, translate: true, headers: {Authorization: Bearer outer}}]"+open+
		"  card_signature: {require: true, trusted_jwks_urls: ['"+inner.URL+"/.well-known/jwks.json']}\n")
	card := outer.Post(echo, h.RPC("GetExtendedAgentCard", `{"tenant":"echo"}`), "A2A-Version: 1.0").Want(t, 200).Body
	h.Contains(t, card, "Repeats text.")
	h.Lacks(t, card, "colour")
}
