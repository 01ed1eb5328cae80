package grpc

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	errorDomain = "a2a-protocol.org"
	// An error that A2A does not define has this code in JSON-RPC, and this reason.
	serverError, serverReason = -32000, "SERVER_ERROR"
	// The metadata of such an error keeps its code and its status, which the other binding has no place for.
	codeKey, statusKey = "code", "grpc_status"
)

// meaning is a status of gRPC, with its usual one in HTTP and the reason that a2a-go expects beside it.
type meaning struct {
	code       codes.Code
	httpStatus int
	reason     string
}

func meanings() []meaning {
	return []meaning{
		{codes.InvalidArgument, http.StatusBadRequest, "INVALID_PARAMS"},
		{codes.Unauthenticated, http.StatusUnauthorized, "UNAUTHENTICATED"},
		{codes.PermissionDenied, http.StatusForbidden, "UNAUTHORIZED"},
		{codes.Unimplemented, http.StatusNotImplemented, "METHOD_NOT_FOUND"},
		{codes.Internal, http.StatusInternalServerError, "INTERNAL_ERROR"},
		{codes.NotFound, 0, "TASK_NOT_FOUND"}, // a bare 404 says nothing about a task
		{codes.ResourceExhausted, http.StatusTooManyRequests, serverReason},
		{codes.ResourceExhausted, http.StatusRequestEntityTooLarge, serverReason},
		{codes.Unavailable, http.StatusServiceUnavailable, serverReason},
		{codes.DeadlineExceeded, http.StatusGatewayTimeout, serverReason},
		{codes.DeadlineExceeded, http.StatusRequestTimeout, serverReason},
	}
}

func find[T any](list []T, matches func(T) bool) (found T, ok bool) {
	if i := slices.IndexFunc(list, matches); i >= 0 {
		return list[i], true
	}
	return found, false
}

func meaningOfHTTP(status int) (meaning, bool) {
	return find(meanings(), func(m meaning) bool { return m.httpStatus == status })
}

func kindOf(reason string) (protocol.ErrorKind, bool) {
	return find(protocol.ErrorKinds(), func(kind protocol.ErrorKind) bool { return kind.Reason == reason })
}

func codeNamed(name string) codes.Code { return codes.Code(code.Code_value[name]) } //nolint:gosec // codes are small

// pack is for messages that the gateway has made of valid text.
func pack(detail proto.Message) *anypb.Any {
	packed, _ := anypb.New(detail)
	return packed
}

// Refusal is the status of one of the gateway's own errors.
func Refusal(refused *refusal.Error, requestID string) *Status {
	entry := refused.Entry()
	hint, as := strings.ToValidUTF8(entry.Hint, "\uFFFD"), meaningOfRefusal(entry, refused)
	s := &Status{Code: as.code, Message: entry.Message + ". " + hint}
	info := &errdetails.ErrorInfo{Reason: as.reason, Domain: errorDomain, Metadata: map[string]string{"reason": string(entry.Reason), "hint": hint, "request_id": requestID}}
	if refused.ApprovalID != "" {
		info.Metadata["approval_id"] = refused.ApprovalID
	}
	if entry.Reason == refusal.TaskNotFound { // it must look like an agent's own
		s.Message, info.Metadata = refusal.New(entry.Reason).Entry().Message, nil
	}
	if entry.Status == http.StatusTooManyRequests || entry.Status == http.StatusServiceUnavailable {
		s.details = append(s.details, pack(&errdetails.RetryInfo{RetryDelay: durationpb.New(max(refused.RetryAfter, time.Second))}))
	}
	s.details = append(s.details, pack(info))
	return s
}

func meaningOfRefusal(entry refusal.Entry, refused *refusal.Error) meaning {
	reason := "INVALID_REQUEST"
	switch as, found := meaningOfHTTP(entry.Status); {
	case entry.Reason == refusal.TaskNotFound:
		reason = "TASK_NOT_FOUND"
	case entry.Reason == refusal.Untranslatable:
		reason = "UNSUPPORTED_OPERATION"
	case entry.Reason == refusal.InvalidAgentResponse:
		reason = "INVALID_AGENT_RESPONSE"
	case entry.Reason == refusal.UnknownMethod, refused.Cause == ErrCompressed: //nolint:errorlint // an agent's compression is wrapped, and no fault of the caller's
		reason = "METHOD_NOT_FOUND"
	case found:
		return as
	case entry.Status >= http.StatusInternalServerError:
		reason = "INTERNAL_ERROR"
	}
	kind, _ := kindOf(reason)
	return meaning{code: codeNamed(kind.Status), reason: reason}
}

// statusOf carries an agent's JSON error, which came under httpStatus, to a gRPC caller.
func statusOf(failure *protocol.Error, httpStatus int) (*Status, error) {
	_, doc, err := (&protocol.Answer{Error: failure}).Encode(bareJSON(), "", nil)
	if err != nil {
		return nil, err
	}
	if len(doc) > maxStatusSize {
		return nil, errLargeStatus
	}
	var written struct {
		Error struct{ Details []json.RawMessage }
	}
	if err := json.Unmarshal(doc, &written); err != nil {
		return nil, err
	}
	s, info := &Status{Message: failure.Message}, &errdetails.ErrorInfo{Domain: errorDomain}
	for _, doc := range written.Error.Details {
		detail, err := detailFromJSON(doc)
		if err != nil {
			return nil, err
		}
		if own := infoIn(detail); own != nil {
			info = own
		} else {
			s.details = append(s.details, detail)
		}
	}
	as, hasMeaning := meaningOfHTTP(httpStatus)
	if kind, known := failure.Kind(); known && !protocol.AsksForAction(httpStatus) {
		s.Code, info.Reason = codeNamed(kind.Status), kind.Reason
	} else if kept := codeNamed(info.GetMetadata()[statusKey]); kept != codes.OK {
		s.Code = kept
	} else if hasMeaning {
		s.Code, info.Reason = as.code, as.reason
	} else {
		s.Code = codes.Internal
	}
	s.details = append(s.details, pack(info)) // a2a-go goes by the last
	return s, nil
}

// Answer writes an agent's error as JSON-RPC under id, with its HTTP status.
func (s *Status) Answer(id a2a.RPCID) (httpStatus int, doc []byte, err error) {
	failure := &protocol.Error{Code: serverError, Message: s.message().GetMessage()}
	as, _ := find(meanings(), func(m meaning) bool { return m.code == s.Code })
	info := &errdetails.ErrorInfo{Reason: cmp.Or(as.reason, serverReason), Domain: errorDomain}
	for _, detail := range s.details {
		if own := infoIn(detail); own != nil {
			info = own
		} else {
			failure.Details = append(failure.Details, detailToJSON(detail))
		}
	}
	kind, known := kindOf(info.GetReason())
	if known {
		failure.Code = kind.Code
	} else {
		if own, err := strconv.Atoi(info.GetMetadata()[codeKey]); err == nil {
			failure.Code = own
		}
		proto.Merge(info, &errdetails.ErrorInfo{Metadata: map[string]string{statusKey: code.Code(s.message().GetCode()).String()}})
	}
	if !known || s.Code == codes.Unauthenticated || s.Code == codes.PermissionDenied { // clients look for these in the status
		failure.HTTPStatus = as.httpStatus
	}
	failure.Details = slices.Insert(failure.Details, 0, detailToJSON(pack(info)))
	return (&protocol.Answer{Error: failure}).Encode(jsonRPC(), "", id)
}

// infoIn returns the detail if it is the one that holds A2A's reason.
func infoIn(detail *anypb.Any) *errdetails.ErrorInfo {
	info := &errdetails.ErrorInfo{}
	if detail.UnmarshalTo(info) != nil || info.GetDomain() != errorDomain {
		return nil
	}
	return info
}

// isStandard knows the types of detail that are decoded. Any other could hold more of Any, to any depth.
func isStandard(typeURL string) bool {
	name, _ := strings.CutPrefix(typeURL, "type.googleapis.com/")
	return name == "google.protobuf.Struct" || strings.HasPrefix(name, "google.rpc.") && name != "google.rpc.Status"
}

// detailToJSON keeps a detail that it cannot decode as base64, beside its type.
func detailToJSON(detail *anypb.Any) protocol.JSON {
	if empty, err := (&anypb.Any{TypeUrl: detail.GetTypeUrl()}).UnmarshalNew(); err == nil && isStandard(detail.GetTypeUrl()) {
		var shape wireShape
		if shape.measure(detail.GetValue(), empty.ProtoReflect().Descriptor(), 1) == nil && shape.unknown == "" {
			if doc, err := protojson.Marshal(detail); err == nil {
				return doc
			}
		}
	}
	doc, _ := json.Marshal(opaqueDetail{cmp.Or(detail.GetTypeUrl(), "unknown"), detail.GetValue()}) // text and bytes cannot fail
	return doc
}

type opaqueDetail struct {
	Type  string `json:"@type"`
	Value []byte `json:"@protobuf"`
}

// detailFromJSON makes a Struct of a detail whose type it does not know, as a2a-go does.
func detailFromJSON(doc []byte) (*anypb.Any, error) {
	var typed opaqueDetail
	if json.Unmarshal(doc, &typed) == nil && typed.Value != nil {
		return &anypb.Any{TypeUrl: typed.Type, Value: typed.Value}, nil
	}
	if detail := new(anypb.Any); isStandard(typed.Type) && fromJSON(doc, detail) == nil {
		return detail, nil
	}
	var fields structpb.Struct
	if err := fromJSON(doc, &fields); err != nil {
		return nil, err
	}
	return anypb.New(&fields)
}
