package grpc

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
)

const (
	statusHeader  = "Grpc-Status"
	messageHeader = "Grpc-Message"
	detailsHeader = "Grpc-Status-Details-Bin"

	// maxStatusSize bounds an error with its details, which travels in headers.
	maxStatusSize = 64 << 10
)

var errLargeStatus = fmt.Errorf("its error is larger than %d bytes", maxStatusSize)

// Status is how a call ends. The zero value is success.
type Status struct {
	Code    codes.Code
	Message string
	details []*anypb.Any
}

func (s *Status) message() *spb.Status {
	return &spb.Status{Code: int32(s.Code), Message: strings.ToValidUTF8(s.Message, "\uFFFD"), Details: s.details} //nolint:gosec // codes are small
}

// Write puts the status into header, with prefix before each name.
func (s *Status) Write(header http.Header, prefix string) {
	header[prefix+statusHeader] = []string{strconv.Itoa(int(s.Code))}
	if s.Code == codes.OK {
		return
	}
	whole := s.message()
	header[prefix+messageHeader] = []string{escapeMessage(whole.GetMessage())}
	wire, _ := proto.Marshal(whole) // its text is valid
	header[prefix+detailsHeader] = []string{base64.RawStdEncoding.EncodeToString(wire)}
}

// escapeMessage escapes no more than gRPC asks, since the JavaScript client does not decode the rest.
func escapeMessage(text string) string {
	escaped := make([]byte, 0, len(text))
	for _, b := range []byte(text) {
		if b < ' ' || b > '~' || b == '%' {
			escaped = fmt.Appendf(escaped, "%%%02X", b)
		} else {
			escaped = append(escaped, b)
		}
	}
	return strings.TrimSpace(string(escaped))
}

// HasStatus reports whether header ends a call.
func HasStatus(header http.Header) bool { return header[statusHeader] != nil }

// ReadStatus reads how an agent has ended a call.
func ReadStatus(header http.Header, borrow Borrow) (*Status, error) {
	code, err := strconv.ParseUint(header.Get(statusHeader), 10, 16)
	if err != nil {
		return nil, errors.New("the agent ended the call without a grpc-status")
	}
	s := &Status{Code: codes.Code(code), Message: header.Get(messageHeader)}
	if s.Code == codes.OK {
		return s, nil
	}
	if text, err := url.PathUnescape(s.Message); err == nil {
		s.Message = text
	}
	wire, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(header.Get(detailsHeader), "="))
	if len(wire) > maxStatusSize || len(s.Message) > maxStatusSize {
		return nil, invalidAnswer(errLargeStatus)
	}
	if err := borrow(int64(len(wire))*bytesPerField/2 + int64(len(s.Message))*textCopies); err != nil { // a field takes two bytes or more
		return nil, err
	}
	var whole spb.Status
	if err != nil || proto.Unmarshal(wire, &whole) != nil {
		return nil, invalidAnswer(errors.New("the details of its error cannot be read"))
	}
	s.details = whole.GetDetails()
	return s, nil
}
