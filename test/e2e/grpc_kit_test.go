package e2e

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"

	pb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	listenGRPC = "listen: {grpc: true}\n"
	extension  = "https://example.com/ext"
)

// grpcAgent takes calls only over gRPC. Its card, on a port of its own, names a host that is not the agent's.
type grpcAgent struct {
	pb.UnimplementedA2AServiceServer
	card   *h.Agent
	server *grpc.Server
	port   string

	mu       sync.Mutex
	calls    int
	request  proto.Message
	metadata metadata.MD
	// before runs ahead of each answer, and its error takes the answer's place.
	before func(context.Context) error
}

func grpcCard(port, tenant string) string {
	return fmt.Sprintf(`{"name":"mock","description":"A test agent.","version":"1","capabilities":{"streaming":true},
"supportedInterfaces":[{"url":"agent.invalid:%s","protocolBinding":"GRPC","protocolVersion":"1.0","tenant":%q}],
"skills":[{"id":"echo","name":"Echo","description":"Repeats text.","tags":["test"]}]}`, port, tenant)
}

func newGRPCAgent(t *testing.T, tenant string, options ...grpc.ServerOption) *grpcAgent {
	t.Helper()
	a := &grpcAgent{card: h.NewAgent(t), server: grpc.NewServer(options...), port: h.FreePort(t)}
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:"+a.port)
	h.Must(t, err)
	pb.RegisterA2AServiceServer(a.server, a)
	go func() { _ = a.server.Serve(listener) }()
	t.Cleanup(a.server.Stop)
	a.card.SetCard(grpcCard(a.port, tenant))
	return a
}

func (a *grpcAgent) note(ctx context.Context, request proto.Message) error {
	a.mu.Lock()
	a.calls, a.request = a.calls+1, request
	a.metadata, _ = metadata.FromIncomingContext(ctx)
	before := a.before
	a.mu.Unlock()
	if err := grpc.SetTrailer(ctx, metadata.Pairs("a2a-extensions", extension)); err != nil || before == nil {
		return err
	}
	return before(ctx)
}

func (a *grpcAgent) onCall(before func(context.Context) error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.before = before
}

func (a *grpcAgent) seen() (calls int, last proto.Message, with metadata.MD) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.calls, a.request, a.metadata
}

func (a *grpcAgent) wantCalls(t *testing.T, n int) {
	t.Helper()
	calls, _, _ := a.seen()
	h.Equal(t, "calls that reached the agent", calls, n)
}

func taskFor(id string, history ...*pb.Message) *pb.Task {
	return &pb.Task{Id: id, ContextId: "c-" + id, Status: &pb.TaskStatus{State: pb.TaskState_TASK_STATE_COMPLETED}, History: history}
}

func (a *grpcAgent) SendMessage(ctx context.Context, r *pb.SendMessageRequest) (*pb.SendMessageResponse, error) {
	return &pb.SendMessageResponse{Payload: &pb.SendMessageResponse_Task{Task: taskFor("t-"+r.GetMessage().GetMessageId(), r.GetMessage())}}, a.note(ctx, r)
}

func (a *grpcAgent) SendStreamingMessage(r *pb.SendMessageRequest, stream grpc.ServerStreamingServer[pb.StreamResponse]) error {
	if err := stream.Send(&pb.StreamResponse{Payload: &pb.StreamResponse_Task{Task: taskFor("t-" + r.GetMessage().GetMessageId())}}); err != nil {
		return err
	}
	return a.note(stream.Context(), r)
}

func (a *grpcAgent) GetTask(ctx context.Context, r *pb.GetTaskRequest) (*pb.Task, error) {
	return taskFor(r.GetId()), a.note(ctx, r)
}

func (a *grpcAgent) ListTasks(ctx context.Context, r *pb.ListTasksRequest) (*pb.ListTasksResponse, error) {
	return &pb.ListTasksResponse{Tasks: []*pb.Task{taskFor("t-1"), taskFor("t-2")}}, a.note(ctx, r)
}

func (a *grpcAgent) CreateTaskPushNotificationConfig(ctx context.Context, r *pb.TaskPushNotificationConfig) (*pb.TaskPushNotificationConfig, error) {
	return r, a.note(ctx, r)
}

func (a *grpcAgent) GetExtendedAgentCard(ctx context.Context, r *pb.GetExtendedAgentCardRequest) (*pb.AgentCard, error) {
	offered := &pb.AgentInterface{Url: "agent.invalid:" + a.port, ProtocolBinding: "GRPC", ProtocolVersion: "1.0", Tenant: r.GetTenant()}
	return &pb.AgentCard{Name: "extended", SupportedInterfaces: []*pb.AgentInterface{offered}}, a.note(ctx, r)
}

// jsonAgent speaks only the JSON-RPC of 1.0. More members of its card may follow.
func jsonAgent(t *testing.T, more string) *h.Agent {
	t.Helper()
	agent := h.NewAgent(t)
	agent.SetCard(`{"name":"mock","supportedInterfaces":[{"url":"/","protocolBinding":"JSONRPC","protocolVersion":"1.0"}]` + more + `}`)
	agent.Handle(h.Answer(answerWith(`{"text":"hello"}`)))
	return agent
}

func answerWith(part string) string {
	return `{"jsonrpc":"2.0","id":1,"result":{"message":{"messageId":"m","role":"ROLE_AGENT","parts":[` + part + `]}}}`
}

func dialGRPC(t *testing.T, g *h.Gateway, options ...grpc.DialOption) *grpc.ClientConn {
	t.Helper()
	address, err := url.Parse(g.URL)
	h.Must(t, err)
	defaults := []grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy()}
	conn, err := grpc.NewClient("passthrough:///"+address.Host, append(defaults, options...)...)
	h.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func grpcClient(t *testing.T, g *h.Gateway) pb.A2AServiceClient {
	t.Helper()
	return pb.NewA2AServiceClient(dialGRPC(t, g))
}

// withMetadata takes headers as the harness writes them.
func withMetadata(t *testing.T, headers ...string) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), h.Timeout)
	t.Cleanup(cancel)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		ctx = metadata.AppendToOutgoingContext(ctx, name, value)
	}
	return ctx
}

func grpcSend(tenant, id, text string) *pb.SendMessageRequest {
	parts := []*pb.Part{{Content: &pb.Part_Text{Text: text}}}
	return &pb.SendMessageRequest{Tenant: tenant, Message: &pb.Message{MessageId: id, Role: pb.Role_ROLE_USER, Parts: parts}}
}

func errorOf[T any](_ T, err error) error { return err }

// wantStatus checks the status, A2A's reason and the gateway's own, which is "" in an agent's error.
func wantStatus(t *testing.T, err error, code codes.Code, reason, own string) *status.Status {
	t.Helper()
	got, info := status.Convert(err), &errdetails.ErrorInfo{}
	for _, detail := range got.Details() {
		if last, ok := detail.(*errdetails.ErrorInfo); ok {
			info = last
		}
	}
	if got.Code() != code || info.GetReason() != reason || info.GetMetadata()["reason"] != own {
		t.Fatalf("got %v with %v, want %v, %s and %q", err, info, code, reason, own)
	}
	return got
}
