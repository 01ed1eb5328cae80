package grpc

import (
	"fmt"
	"net/http"

	a2apb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/refusal"
)

// DecodeAnswer turns an agent's answer or event into JSON-RPC under id. Its own errors are refusals.
func (m Method) DecodeAnswer(wire []byte, id a2a.RPCID, borrow Borrow) ([]byte, error) {
	_, answer := m.messages()
	var shape wireShape
	if err := shape.measure(wire, answer.ProtoReflect().Descriptor(), 1); err != nil {
		return nil, invalidAnswer(err)
	}
	if shape.unknown != "" && m.Operation != a2a.ExtendedCard {
		return nil, invalidAnswer(fmt.Errorf("A2A 1.0 does not have %s", shape.unknown))
	}
	if err := borrow(shape.cost()); err != nil {
		return nil, err
	}
	if (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(wire, answer) != nil {
		return nil, invalidAnswer(errMalformed)
	}
	if id == nil {
		id = a2a.RPCID("null")
	}
	doc, err := envelope(`{"jsonrpc":"2.0","id":`+string(id)+`,"result":`, answer)
	if err != nil {
		return nil, invalidAnswer(err)
	}
	if m.Operation == a2a.ListTasks { // JSON's clients insist on the fields that protobuf leaves out when they are empty
		return m.respell(doc, id, borrow)
	}
	return doc, nil
}

func (m Method) respell(doc []byte, id a2a.RPCID, borrow Borrow) ([]byte, error) {
	if err := borrow(protocol.TranslationCost(doc)); err != nil {
		return nil, err
	}
	model, err := protocol.DecodeAnswer(jsonRPC(), m.Operation, doc)
	if err == nil {
		_, doc, err = model.Encode(jsonRPC(), m.Operation, id)
	}
	if err != nil {
		return nil, invalidAnswer(err)
	}
	return doc, nil
}

// Reply is what a caller gets of an answer or an event: a frame, or the error that ends the call.
type Reply struct {
	Frame   []byte
	Failure *Status
}

// EncodeAnswer turns a JSON-RPC answer or event, which came under an HTTP status, into the reply
// for a caller that gave tenant. Its own errors are refusals.
func (m Method) EncodeAnswer(httpStatus int, doc []byte, tenant string, borrow Borrow) (Reply, error) {
	if err := borrow(encodingCost(doc)); err != nil {
		return Reply{}, err
	}
	model, err := protocol.DecodeAnswer(jsonRPC(), m.Operation, doc)
	if httpStatus >= http.StatusBadRequest && (err != nil || model.Error == nil) { // such as a proxy's page
		model, err = &protocol.Answer{Error: &protocol.Error{Code: serverError, Message: fmt.Sprintf("The agent answered HTTP %d", httpStatus)}}, nil
	}
	var reply Reply
	switch {
	case err != nil:
	case model.Error != nil:
		reply.Failure, err = statusOf(model.Error, httpStatus)
	default:
		reply.Frame, err = m.encodeResult(model, tenant)
	}
	if err != nil {
		return Reply{}, invalidAnswer(err)
	}
	return reply, nil
}

func (m Method) encodeResult(model *protocol.Answer, tenant string) ([]byte, error) {
	_, answer := m.messages()
	if m.Operation == a2a.DeletePush {
		return frameOf(answer)
	}
	_, doc, err := model.Encode(bareJSON(), m.Operation, nil)
	if err != nil {
		return nil, err
	}
	if err := fromJSON(doc, answer); err != nil {
		return nil, err
	}
	switch answer := answer.(type) {
	case *a2apb.TaskPushNotificationConfig:
		answer.Tenant = tenant
	case *a2apb.ListTaskPushNotificationConfigsResponse:
		for _, config := range answer.GetConfigs() {
			config.Tenant = tenant
		}
	}
	return frameOf(answer)
}

// invalidAnswer tells the caller nothing of the answer, which in a list may be about another's task.
func invalidAnswer(why error) error {
	return refusal.Caused(refusal.InvalidAgentResponse, fmt.Errorf("carry the agent's answer between JSON and protobuf: %w", why))
}

// TrimCard leaves out of a card what protobuf has no field for, so that a signature made afterwards holds over gRPC.
func TrimCard(card []byte, borrow Borrow) ([]byte, error) {
	if err := borrow(encodingCost(card)); err != nil {
		return nil, err
	}
	var message a2apb.AgentCard
	err := protojson.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: maxMessageDepth}.Unmarshal(card, &message)
	if err != nil {
		return nil, invalidAnswer(withoutContent(err))
	}
	if err := checkNumbers(card); err != nil {
		return nil, invalidAnswer(err)
	}
	return protojson.Marshal(&message)
}
