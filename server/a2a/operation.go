package a2a

// Operation is what a call asks for, under its A2A 0.3 JSON-RPC name.
// An agent's extra method is an Operation too, under its literal name.
type Operation string

// The operations of A2A, and the fetch of the public card.
const (
	Send         Operation = "message/send"
	Stream       Operation = "message/stream"
	GetTask      Operation = "tasks/get"
	ListTasks    Operation = "tasks/list"
	CancelTask   Operation = "tasks/cancel"
	Subscribe    Operation = "tasks/resubscribe"
	CreatePush   Operation = "tasks/pushNotificationConfig/set"
	GetPush      Operation = "tasks/pushNotificationConfig/get"
	ListPush     Operation = "tasks/pushNotificationConfig/list"
	DeletePush   Operation = "tasks/pushNotificationConfig/delete"
	ExtendedCard Operation = "agent/getAuthenticatedExtendedCard"
	FetchCard    Operation = "agent/card"
)

// Operations lists every operation that the gateway knows.
func Operations() []Operation {
	return []Operation{
		Send, Stream, GetTask, ListTasks, CancelTask, Subscribe,
		CreatePush, GetPush, ListPush, DeletePush, ExtendedCard, FetchCard,
	}
}

// LookupOperation resolves any name that an operation has had, for use in rules.
// It knows more names than are served: those of A2A 0.1 and of gRPC.
func LookupOperation(name string) (Operation, bool) {
	switch name {
	case "tasks/send":
		return Send, true
	case "tasks/sendSubscribe":
		return Stream, true
	case "TaskSubscription":
		return Subscribe, true
	case "tasks/pushNotification/set":
		return CreatePush, true
	case "tasks/pushNotification/get":
		return GetPush, true
	case "tasks/pushNotification/list", "ListTaskPushNotificationConfig":
		return ListPush, true
	case "tasks/pushNotification/delete":
		return DeletePush, true
	case "GetAgentCard", "agent/authenticatedExtendedCard":
		return ExtendedCard, true
	case string(FetchCard):
		return FetchCard, true
	}
	op, _, ok := rpcOperation(name)
	return op, ok
}

// rpcOperation resolves a JSON-RPC method that is served.
func rpcOperation(method string) (Operation, Version, bool) {
	switch op := Operation(method); op {
	case Send, Stream, GetTask, ListTasks, CancelTask, Subscribe,
		CreatePush, GetPush, ListPush, DeletePush, ExtendedCard:
		return op, V03, true
	case "SendMessage":
		return Send, V1, true
	case "SendStreamingMessage":
		return Stream, V1, true
	case "GetTask":
		return GetTask, V1, true
	case "ListTasks":
		return ListTasks, V1, true
	case "CancelTask":
		return CancelTask, V1, true
	case "SubscribeToTask":
		return Subscribe, V1, true
	case "CreateTaskPushNotificationConfig":
		return CreatePush, V1, true
	case "GetTaskPushNotificationConfig":
		return GetPush, V1, true
	case "ListTaskPushNotificationConfigs":
		return ListPush, V1, true
	case "DeleteTaskPushNotificationConfig":
		return DeletePush, V1, true
	case "GetExtendedAgentCard":
		return ExtendedCard, V1, true
	default:
		return "", "", false
	}
}

// Streams reports whether the operation is answered with server-sent events.
func (op Operation) Streams() bool { return op == Stream || op == Subscribe }

// SendsMessage reports whether the operation hands the agent a message to work on.
func (op Operation) SendsMessage() bool { return op == Send || op == Stream }

// Version is a line of the A2A protocol.
type Version string

// The versions that are served.
const (
	V03 Version = "0.3"
	V1  Version = "1.0"
)

// Binding is the way a call travels, under the name that records use.
type Binding string

// The bindings that are served, and the plain GET of a card.
const (
	JSONRPC   Binding = "json-rpc"
	REST      Binding = "rest"
	AgentCard Binding = "agent-card"
)
