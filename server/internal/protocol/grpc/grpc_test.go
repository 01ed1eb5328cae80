package grpc

import (
	"bytes"
	"errors"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	a2apb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/refusal"
	h "github.com/sentinel/sentinel/test/harness"
)

func free(int64) error { return nil }

func wireOf(t testing.TB, message proto.Message) []byte {
	t.Helper()
	wire, err := proto.Marshal(message)
	h.Must(t, err)
	return wire
}

func sendOf(parts ...*a2apb.Part) *a2apb.SendMessageRequest {
	return &a2apb.SendMessageRequest{Message: &a2apb.Message{MessageId: "m", Role: a2apb.Role_ROLE_USER, Parts: parts}}
}

func dataAnswer(data string) []byte {
	return []byte(`{"jsonrpc":"2.0","id":1,"result":{"message":{"messageId":"m","role":"ROLE_AGENT","parts":[{"data":` + data + `}]}}}`)
}

func parse(body []byte) (*a2a.Call, error) {
	return a2a.Parse(a2a.Request{Method: http.MethodPost, Path: "/", Header: http.Header{"Content-Type": {"application/json"}}, Body: body})
}

func TestOnlyWhatProtobufHoldsIsEncoded(t *testing.T) {
	for data, fits := range map[string]bool{
		"9007199254740992": true, "0.1": true, "1e300": true, "18446744073709551616": true, "12345678901234567000": true, `"9007199254740993"`: true,
		"9007199254740993": false, "-9007199254740993": false, "9007199254740993.0": false, "9.007199254740993e15": false, "1e400": false,
		strings.Repeat("[", 90) + strings.Repeat("]", 90): true, strings.Repeat("[", 101) + strings.Repeat("]", 101): false,
	} {
		_, err := Method{a2a.Send}.EncodeAnswer(http.StatusOK, dataAnswer(data), "", free)
		h.Equal(t, data+" fits", err == nil, fits)
	}
}

func TestTheValuesOfAMessageAreBounded(t *testing.T) {
	_, err := Method{a2a.Send}.EncodeAnswer(http.StatusOK, dataAnswer("["+strings.Repeat("1,", maxValues)+"1]"), "", free)
	h.Equal(t, "an answer is refused", errors.Is(err, errTooMany), true)
	nulls := &structpb.ListValue{Values: slices.Repeat([]*structpb.Value{structpb.NewNullValue()}, maxValues)}
	_, _, err = Method{a2a.Send}.DecodeRequest(wireOf(t, sendOf(&a2apb.Part{Content: &a2apb.Part_Data{Data: structpb.NewListValue(nulls)}})), free)
	h.Contains(t, refusal.From(err).Entry().Hint, errTooMany.Error())
}

func TestAStatusAsksToWaitAndReadsPlainly(t *testing.T) {
	reply, err := Method{a2a.Send}.EncodeAnswer(http.StatusTooManyRequests, []byte(`{"error":{"code":-32603,"message":"slow, 100% é"}}`), "", free)
	h.Must(t, err)
	header := http.Header{}
	reply.Failure.Write(header, "")
	h.Equal(t, "the code", reply.Failure.Code, codes.ResourceExhausted)
	h.Equal(t, "the message", header.Get(messageHeader), "slow, 100%25 %C3%A9")
}

func TestUnknownFieldsAreLeftOutOfCardsAlone(t *testing.T) {
	unknown := []byte{0xF8, 0x07, 1} // field 127
	_, err := Method{a2a.GetTask}.DecodeAnswer(unknown, nil, free)
	h.Equal(t, "a task", refusal.From(err).Reason, refusal.InvalidAgentResponse)
	_, err = Method{a2a.ExtendedCard}.DecodeAnswer(unknown, nil, free)
	h.Must(t, err)
	card, err := TrimCard([]byte(`{"name":"n","colour":"red"}`), free)
	h.Must(t, err)
	h.Equal(t, "the card", string(card), `{"name":"n"}`)
}

func TestMemoryIsPaidForBeforeItIsUsed(t *testing.T) {
	nulls := &structpb.ListValue{}
	for range 20_000 {
		nulls.Values = append(nulls.Values, structpb.NewNullValue())
	}
	for name, part := range map[string]*a2apb.Part{
		"small values": {Content: &a2apb.Part_Data{Data: structpb.NewListValue(nulls)}},
		"text":         {Content: &a2apb.Part_Text{Text: strings.Repeat("a", 1<<20)}},
		"bytes":        {Content: &a2apb.Part_Raw{Raw: make([]byte, 1<<20)}},
	} {
		wire, paid, short := wireOf(t, sendOf(part)), int64(0), errors.New("no memory")
		_, _, err := Method{a2a.Send}.DecodeRequest(wire, func(int64) error { return short })
		h.Equal(t, "without memory", errors.Is(err, short), true)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, _, err = Method{a2a.Send}.DecodeRequest(wire, func(bytes int64) error { paid += bytes; return nil })
		runtime.ReadMemStats(&after)
		h.Must(t, err)
		if used := after.TotalAlloc - before.TotalAlloc; used > uint64(paid) {
			t.Errorf("%s: %d bytes were paid for, and %d used", name, paid, used)
		}
	}
}

// throughJSON carries an agent's status to a gRPC caller, as the gateway does.
func throughJSON(t *testing.T, sent *Status) *Status {
	t.Helper()
	header := http.Header{}
	sent.Write(header, "")
	read, err := ReadStatus(header, free)
	h.Must(t, err)
	httpStatus, doc, err := read.Answer(a2a.RPCID("1"))
	h.Must(t, err)
	reply, err := Method{a2a.Send}.EncodeAnswer(httpStatus, doc, "", free)
	h.Must(t, err)
	return reply.Failure
}

func TestErrorsCrossWithTheirDetails(t *testing.T) {
	fields, err := structpb.NewStruct(map[string]any{"a": 1})
	h.Must(t, err)
	others := []*anypb.Any{pack(fields), pack(&errdetails.RetryInfo{}), {TypeUrl: "example.com/Own", Value: []byte{1, 2}}}
	for _, kind := range protocol.ErrorKinds() {
		info := pack(&errdetails.ErrorInfo{Reason: kind.Reason, Domain: errorDomain, Metadata: map[string]string{"k": "v"}})
		sent := &Status{Code: codeNamed(kind.Status), Message: "100% é\n", details: append(others[:len(others):len(others)], info)}
		h.Equal(t, kind.Reason, proto.Equal(throughJSON(t, sent).message(), sent.message()), true)
	}
	for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
		h.Equal(t, "a status without a reason", throughJSON(t, &Status{Code: code}).Code, code)
	}
}

func TestTimeouts(t *testing.T) {
	for value, want := range map[string]time.Duration{"1H": time.Hour, "250m": 250 * time.Millisecond, "99999999H": 2562047 * time.Hour, "1": 0, "-1S": 0, "123456789n": 0} {
		got, ok := ParseTimeout(value)
		h.Equal(t, value, []any{got, ok}, []any{want, want != 0})
	}
	for _, left := range []time.Duration{-time.Second, time.Second, 1000 * time.Hour} {
		got, ok := ParseTimeout(FormatTimeout(left))
		h.Equal(t, "the agent's deadline is the later one", ok && got > left, true)
	}
}

// FuzzProtobuf checks that a message which the gateway passes on is the one that came.
func FuzzProtobuf(f *testing.F) {
	fields, err := structpb.NewValue(map[string]any{"a": []any{1.5, nil, "x"}})
	h.Must(f, err)
	f.Add(uint8(0), wireOf(f, sendOf(&a2apb.Part{Content: &a2apb.Part_Data{Data: fields}}, &a2apb.Part{Content: &a2apb.Part_Raw{Raw: []byte{1}}})))
	f.Add(uint8(2), wireOf(f, &a2apb.GetTaskRequest{Tenant: "a/b", Id: "t"}))
	f.Add(uint8(2), wireOf(f, &a2apb.Task{Id: "t", Status: &a2apb.TaskStatus{State: a2apb.TaskState_TASK_STATE_WORKING}}))
	f.Add(uint8(0), dataAnswer(`{"n":1}`))
	f.Add(uint8(0), []byte(`{"jsonrpc":"2.0","id":1,"error":{"code":-32001,"message":"m","data":[{"@type":"x"}]}}`))
	f.Fuzz(func(t *testing.T, which uint8, input []byte) {
		m := Method{a2a.Operations()[int(which)%(len(a2a.Operations())-1)]} // the last is the public card
		if reply, err := m.EncodeAnswer(http.StatusOK, input, "", free); err == nil && reply.Failure == nil {
			length, err := ReadPrefix(bytes.NewReader(reply.Frame))
			h.Must(t, err)
			h.Equal(t, "the frame's length", int(length), len(reply.Frame)-prefixSize)
		} else if err == nil && reply.Failure.Code == codes.OK {
			t.Fatal("an error became a success")
		}
		if doc, err := m.DecodeAnswer(input, nil, free); err == nil && !protocol.JSON(doc).IsValid() {
			t.Fatalf("no JSON: %s", doc)
		}
		body, _, err := m.DecodeRequest(input, free)
		if err != nil {
			return
		}
		call, err := parse(body)
		if err != nil {
			return
		}
		frame, err := m.EncodeRequest(call, free)
		if err != nil || !m.Operation.SendsMessage() {
			return
		}
		var came, left a2apb.SendMessageRequest
		h.Must(t, errors.Join(proto.Unmarshal(input, &came), proto.Unmarshal(frame[prefixSize:], &left)))
		h.Equal(t, "the number of parts", len(left.GetMessage().GetParts()), len(came.GetMessage().GetParts()))
		for i, part := range came.GetMessage().GetParts() {
			h.Equal(t, "a part is the same", proto.Equal(part, left.GetMessage().GetParts()[i]), true)
		}
	})
}
