package grpc

import (
	"fmt"

	a2apb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsontree"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/refusal"
)

// rpcID stands in for the id that a gRPC call does not have.
const rpcID = "1"

// DecodeRequest turns a caller's message into a JSON-RPC call with the agent's own tenant.
// It also returns the tenant that the caller gave. Its own errors are refusals.
func (m Method) DecodeRequest(wire []byte, borrow Borrow) (body []byte, tenant string, err error) {
	request, _ := m.messages()
	var shape wireShape
	if err := shape.measure(wire, request.ProtoReflect().Descriptor(), 1); err != nil {
		return nil, "", unreadable(err)
	}
	if shape.unknown != "" {
		return nil, "", refusal.Hinted(refusal.Untranslatable, "Leave out %s, which A2A 1.0 does not have", shape.unknown)
	}
	if err := borrow(shape.cost()); err != nil {
		return nil, "", err
	}
	if proto.Unmarshal(wire, request) != nil {
		return nil, "", unreadable(errMalformed)
	}
	tenant = takeTenant(request)
	body, err = envelope(fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"method":%q,"params":`, rpcID, protocol.MethodOf(m.Operation)), request)
	if err != nil {
		return nil, "", unreadable(err)
	}
	return body, tenant, nil
}

func unreadable(why error) error {
	return refusal.Hinted(refusal.InvalidRequest, "Correct the message: %v", why)
}

// takeTenant returns the request's tenant, and leaves the agent's own in its place.
func takeTenant(request proto.Message) string {
	message := request.ProtoReflect()
	field := message.Descriptor().Fields().ByName("tenant")
	given := message.Get(field).String()
	_, own := protocol.SplitTenant(given)
	message.Set(field, protoreflect.ValueOfString(own))
	if send, ok := request.(*a2apb.SendMessageRequest); ok {
		if push := send.GetConfiguration().GetTaskPushNotificationConfig(); push != nil && push.GetTenant() == given {
			push.Tenant = own
		}
	}
	return given
}

// EncodeRequest makes the frame for an agent from a call of 1.0 JSON-RPC. It goes
// by way of the model, so the agent gets what policy has judged. Its own errors are refusals.
func (m Method) EncodeRequest(call *a2a.Call, borrow Borrow) ([]byte, error) {
	if err := borrow(encodingCost(call.Body)); err != nil {
		return nil, err
	}
	model, err := protocol.Decode(call)
	if err != nil {
		return nil, err
	}
	frame, err := m.encodeRequest(model)
	if err != nil {
		return nil, refusal.Hinted(refusal.Untranslatable, "The agent speaks A2A 1.0 over gRPC, which cannot carry this call: %v", err)
	}
	return frame, nil
}

func (m Method) encodeRequest(model *protocol.Request) ([]byte, error) {
	written, err := model.Encode(jsonRPC(), a2a.RPCID(rpcID))
	if err != nil {
		return nil, err
	}
	root, err := jsontree.Scan(written.Body, func(string) bool { return false })
	if err != nil {
		return nil, err
	}
	request, _ := m.messages()
	if err := fromJSON(new(jsontree.Reader).Field(root, "params").Raw, request); err != nil {
		return nil, err
	}
	return frameOf(request)
}
