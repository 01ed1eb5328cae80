// Package grpc turns the gRPC of A2A 1.0 into its JSON-RPC and back: requests, answers, events and errors.
//
// What one form holds and the other cannot is an error, and is never left out; only a card loses its unknown fields.
// Nothing is decoded before its depth is checked and its memory is paid for. The package opens no connections.
package grpc

import (
	"strings"

	a2apb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

// The path of a method starts with its service.
const (
	Service       = "/lf.a2a.v1.A2AService/"
	LegacyService = "/a2a.v1.A2AService/"
)

// Borrow takes memory for some work. Whoever passes it gives the memory back. Its errors are passed on as they are.
type Borrow func(bytes int64) error

// Method is one of A2A's operations, as gRPC has it.
type Method struct{ Operation a2a.Operation }

// MethodAt finds the method that a request's path names.
func MethodAt(path string) (Method, bool) {
	if name, ok := strings.CutPrefix(path, Service); ok {
		if op, known := a2a.LookupOperation(name); known && protocol.MethodOf(op) == name {
			return Method{op}, true
		}
	}
	return Method{}, false
}

// Path is where the method is called.
func (m Method) Path() string { return Service + protocol.MethodOf(m.Operation) }

// messages returns an empty request, and an empty answer or event.
func (m Method) messages() (request, answer proto.Message) {
	switch m.Operation {
	case a2a.Send:
		return &a2apb.SendMessageRequest{}, &a2apb.SendMessageResponse{}
	case a2a.Stream:
		return &a2apb.SendMessageRequest{}, &a2apb.StreamResponse{}
	case a2a.GetTask:
		return &a2apb.GetTaskRequest{}, &a2apb.Task{}
	case a2a.ListTasks:
		return &a2apb.ListTasksRequest{}, &a2apb.ListTasksResponse{}
	case a2a.CancelTask:
		return &a2apb.CancelTaskRequest{}, &a2apb.Task{}
	case a2a.Subscribe:
		return &a2apb.SubscribeToTaskRequest{}, &a2apb.StreamResponse{}
	case a2a.CreatePush:
		return &a2apb.TaskPushNotificationConfig{}, &a2apb.TaskPushNotificationConfig{}
	case a2a.GetPush:
		return &a2apb.GetTaskPushNotificationConfigRequest{}, &a2apb.TaskPushNotificationConfig{}
	case a2a.ListPush:
		return &a2apb.ListTaskPushNotificationConfigsRequest{}, &a2apb.ListTaskPushNotificationConfigsResponse{}
	case a2a.DeletePush:
		return &a2apb.DeleteTaskPushNotificationConfigRequest{}, &emptypb.Empty{}
	case a2a.ExtendedCard:
		return &a2apb.GetExtendedAgentCardRequest{}, &a2apb.AgentCard{}
	default:
		return &emptypb.Empty{}, &emptypb.Empty{}
	}
}

func jsonRPC() protocol.Dialect { return protocol.Dialect{Version: a2a.V1, Binding: a2a.JSONRPC} }

// bareJSON writes an answer as protobuf's JSON has it, with no envelope.
func bareJSON() protocol.Dialect { return protocol.Dialect{Version: a2a.V1, Binding: a2a.REST} }
