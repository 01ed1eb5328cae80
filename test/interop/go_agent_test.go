//go:build interop

package interop

import (
	"context"
	"encoding/json"
	"iter"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"github.com/a2aproject/a2a-go/v2/a2acompat/a2av0"
	a2agrpc "github.com/a2aproject/a2a-go/v2/a2agrpc/v1"
	"github.com/a2aproject/a2a-go/v2/a2asrv"
	"github.com/a2aproject/a2a-go/v2/a2asrv/push"
	"github.com/a2aproject/a2a-go/v2/a2asrv/taskstore"
	"google.golang.org/grpc"

	h "github.com/sentinel/sentinel/test/harness"
)

// echoExecutor does what agent.mjs does.
type echoExecutor struct {
	ticks sync.Map // by key, a channel
	last  atomic.Pointer[[]byte]
}

func (e *echoExecutor) ticksOf(key string) chan struct{} {
	ticks, _ := e.ticks.LoadOrStore(key, make(chan struct{}, 16))
	return ticks.(chan struct{})
}

func (e *echoExecutor) Execute(ctx context.Context, call *a2asrv.ExecutorContext) iter.Seq2[a2a.Event, error] {
	return func(yield func(a2a.Event, error) bool) {
		read, _ := json.Marshal(call.Message)
		e.last.Store(&read)
		var text string
		for _, part := range call.Message.Parts {
			text += part.Text()
		}
		report := func(state a2a.TaskState) bool { return yield(a2a.NewStatusUpdateEvent(call, state, nil), nil) }
		if call.StoredTask == nil && !yield(a2a.NewSubmittedTask(call, call.Message), nil) {
			return
		}
		switch word, key, _ := strings.Cut(text, " "); word {
		case "hold":
			report(a2a.TaskStateInputRequired)
			return
		case "tick":
			e.ticksOf(key) <- struct{}{}
		case "leak":
			if !e.leak(ctx, call, key, yield) {
				return
			}
		case "slow":
			for range 5 {
				select {
				case <-ctx.Done():
					return
				case <-e.ticksOf(key):
				}
				if !report(a2a.TaskStateWorking) {
					return
				}
			}
		}
		_ = yield(a2a.NewArtifactEvent(call, a2a.NewTextPart(text)), nil) && report(a2a.TaskStateCompleted)
	}
}

// leak says a card number in every place, and stops halfway through until it gets a tick.
func (e *echoExecutor) leak(ctx context.Context, call *a2asrv.ExecutorContext, key string, yield func(a2a.Event, error) bool) bool {
	say := func(half string, appends bool, more ...*a2a.Part) bool {
		chunk := a2a.NewArtifactEvent(call, append([]*a2a.Part{a2a.NewTextPart(half)}, more...)...)
		chunk.Artifact.ID, chunk.Artifact.Metadata, chunk.Append = "leak", map[string]any{"card": plantedCard}, appends
		message := a2a.NewMessageForTask(a2a.MessageRoleAgent, call, a2a.NewTextPart(half))
		return yield(a2a.NewStatusUpdateEvent(call, a2a.TaskStateWorking, message), nil) && yield(chunk, nil)
	}
	if !say("Pay 4111 1111 ", false) {
		return false
	}
	select {
	case <-ctx.Done():
		return false
	case <-e.ticksOf(key):
	}
	file := a2a.NewRawPart([]byte(plantedCard))
	file.Filename = plantedCard
	return say("1111 1111 today. ", true, a2a.NewDataPart(map[string]any{"card": plantedCard}), file)
}

func (*echoExecutor) Cancel(_ context.Context, call *a2asrv.ExecutorContext) iter.Seq2[a2a.Event, error] {
	return func(yield func(a2a.Event, error) bool) {
		yield(a2a.NewStatusUpdateEvent(call, a2a.TaskStateCanceled, nil), nil)
	}
}

// startGoAgent runs an echo agent of a2a-go that speaks one dialect, and returns its URL.
func startGoAgent(t *testing.T, speaks spoken) string {
	mux, executor := http.NewServeMux(), &echoExecutor{}
	server := h.NewUnstartedServer(t, mux)
	offered := &a2a.AgentInterface{URL: "http://agent.invalid/a2a", ProtocolBinding: a2a.TransportProtocol(speaks.binding), ProtocolVersion: a2a.ProtocolVersion(speaks.version)}
	card := &a2a.AgentCard{
		Name: "echo", Description: "Repeats what it is told.", Version: "1.0.0", SupportedInterfaces: []*a2a.AgentInterface{offered},
		Capabilities:      a2a.AgentCapabilities{Streaming: true, PushNotifications: true, ExtendedAgentCard: true},
		DefaultInputModes: []string{"text/plain"}, DefaultOutputModes: []string{"text/plain"},
		Skills: []a2a.AgentSkill{{ID: "echo", Name: "Echo", Description: "Repeats text.", Tags: []string{"test"}}},
	}
	extended := *card
	extended.Description = "Extended card."
	oneUser := &taskstore.InMemoryStoreConfig{Authenticator: func(context.Context) (string, error) { return "gateway", nil }}
	handler := a2asrv.NewHandler(executor, a2asrv.WithExtendedAgentCard(&extended), a2asrv.WithLogger(slog.New(slog.DiscardHandler)),
		a2asrv.WithTaskStore(taskstore.NewInMemory(oneUser)),
		a2asrv.WithPushNotifications(push.NewInMemoryStore(), push.NewHTTPPushSender(&push.HTTPSenderConfig{AllowPrivateNetworks: true})))

	cards := a2asrv.NewStaticAgentCardHandler
	if speaks.version == "0.3" {
		cards = func(card *a2a.AgentCard) http.Handler {
			return a2asrv.NewAgentCardHandler(a2av0.NewStaticAgentCardProducer(card))
		}
	}
	switch speaks.name {
	case "0.3-json-rpc":
		mux.Handle("/a2a", a2av0.NewJSONRPCHandler(handler))
	case "0.3-rest":
		mux.Handle("/a2a/", http.StripPrefix("/a2a", a2av0.NewRESTHandler(handler)))
	case "1.0-json-rpc":
		mux.Handle("/a2a", a2asrv.NewJSONRPCHandler(handler))
	case "1.0-rest":
		mux.Handle("/a2a/", http.StripPrefix("/a2a", a2asrv.NewRESTHandler(handler)))
	default:
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		h.Must(t, err)
		grpcServer := grpc.NewServer()
		a2agrpc.NewHandler(handler).RegisterWith(grpcServer)
		go func() { _ = grpcServer.Serve(listener) }() // it ends with Stop
		t.Cleanup(grpcServer.Stop)
		offered.URL = listener.Addr().String()
	}
	mux.Handle(a2asrv.WellKnownAgentCardPath, cards(card))
	mux.HandleFunc("/last", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(*executor.last.Load()) })
	server.Start()
	return server.URL
}
