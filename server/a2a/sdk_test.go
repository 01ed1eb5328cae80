package a2a

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	sdk "github.com/a2aproject/a2a-go/a2a"
	"github.com/a2aproject/a2a-go/a2asrv"
	"github.com/a2aproject/a2a-go/log"

	h "github.com/sentinel/sentinel/test/harness"
)

// spy notes what the Go SDK's server hands to an agent, and stops the call there.
type spy struct {
	a2asrv.PassthroughCallInterceptor
	read *h.Reading
}

func (s *spy) Before(ctx context.Context, call *a2asrv.CallContext, req *a2asrv.Request) (context.Context, error) {
	s.read = &h.Reading{Operation: string(map[string]Operation{
		"OnSendMessage": Send, "OnSendMessageStream": Stream, "OnGetTask": GetTask, "OnListTasks": ListTasks, "OnCancelTask": CancelTask,
		"OnResubscribeToTask": Subscribe, "OnSetTaskPushConfig": CreatePush, "OnGetTaskPushConfig": GetPush,
		"OnListTaskPushConfig": ListPush, "OnDeleteTaskPushConfig": DeletePush, "OnGetExtendedAgentCard": ExtendedCard,
	}[call.Method()])}
	switch params := req.Payload.(type) {
	case *sdk.MessageSendParams:
		s.noteSend(params)
	case *sdk.TaskQueryParams:
		s.read.Task = string(params.ID)
	case *sdk.TaskIDParams:
		s.read.Task = string(params.ID)
	case *sdk.ListTasksRequest:
		s.read.Context = params.ContextID
	case *sdk.TaskPushConfig:
		s.read.Task, s.read.Webhook = string(params.TaskID), params.Config.URL
	case *sdk.GetTaskPushConfigParams:
		s.read.Task, s.read.Config = string(params.TaskID), params.ConfigID
	case *sdk.ListTaskPushConfigParams:
		s.read.Task = string(params.TaskID)
	case *sdk.DeleteTaskPushConfigParams:
		s.read.Task, s.read.Config = string(params.TaskID), params.ConfigID
	}
	return ctx, errors.New("seen")
}

func (s *spy) noteSend(params *sdk.MessageSendParams) {
	if params.Config != nil && params.Config.PushConfig != nil {
		s.read.Webhook = params.Config.PushConfig.URL
	}
	if message := params.Message; message != nil {
		s.read.Task, s.read.Context = string(message.TaskID), message.ContextID
		for _, id := range message.ReferenceTasks {
			s.read.References = append(s.read.References, string(id))
		}
	}
}

// readByGoSDK is nil if the server refuses the body.
func readByGoSDK(t *testing.T, body []byte) *h.Reading {
	agent, quiet := &spy{}, slog.New(slog.DiscardHandler)
	server := a2asrv.NewJSONRPCHandler(a2asrv.NewHandler(nil, a2asrv.WithCallInterceptor(agent), a2asrv.WithLogger(quiet)))
	server.ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(log.WithLogger(t.Context(), quiet), http.MethodPost, "/", bytes.NewReader(body)))
	return agent.read
}

func readingOf(call *Call) h.Reading {
	reading := h.Reading{
		Operation: string(call.Operation), Task: call.TaskID, Context: call.ContextID, Config: call.PushID, References: call.ReferenceTaskIDs,
	}
	if call.Push != nil {
		reading.Webhook = call.Push.URL
	}
	return reading
}

func checkGoSDK(t *testing.T, call *Call) {
	t.Helper()
	if read := readByGoSDK(t, call.Body); read != nil && !read.Within(readingOf(call)) {
		t.Errorf("the SDK reads %+v, and policy judged %+v, in %s", *read, readingOf(call), call.Body)
	}
}

// Without this, a spy that saw nothing would agree with every call.
func TestTheGoSDKReadsAllOfAPlainCall(t *testing.T) {
	operations := map[Operation]bool{}
	for _, plain := range h.CallsInEveryDialect() {
		if call, err := parse(plain.Method + " " + plain.URI + " " + plain.Body); err == nil && call.Binding == JSONRPC && call.Version == V03 {
			want := readingOf(call)
			h.Equal(t, plain.Body, readByGoSDK(t, call.Body), &want)
			operations[call.Operation] = true
		}
	}
	h.Equal(t, "operations", len(operations), len(Operations())-1)
}
