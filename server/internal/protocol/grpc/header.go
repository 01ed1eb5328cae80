package grpc

import (
	"maps"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// ContentType is that of every request and answer.
const ContentType = "application/grpc"

// The canonical names of headers.
const (
	TimeoutHeader        = "Grpc-Timeout"
	AcceptEncodingHeader = "Grpc-Accept-Encoding"
	ExtensionsHeader     = "A2a-Extensions"
)

// maxTimeoutDigits is gRPC's own bound.
const maxTimeoutDigits = 8

// IsContentType reports whether a header announces gRPC with protobuf.
func IsContentType(header http.Header) bool {
	media, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	return media == ContentType || media == ContentType+"+proto"
}

// DropOwnHeaders removes the headers that belong to one hop of gRPC.
func DropOwnHeaders(header http.Header) {
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		return strings.HasPrefix(name, "Grpc-") || name == "Te" || name == "Content-Type" || name == "Accept"
	})
}

// ParseTimeout reads the value of grpc-timeout.
func ParseTimeout(value string) (time.Duration, bool) {
	last := len(value) - 1
	if last < 1 || last > maxTimeoutDigits {
		return 0, false
	}
	unit := strings.IndexByte("HMSmun", value[last])
	count, err := strconv.ParseUint(value[:last], 10, 32)
	if unit < 0 || err != nil {
		return 0, false
	}
	each := [...]time.Duration{time.Hour, time.Minute, time.Second, time.Millisecond, time.Microsecond, time.Nanosecond}[unit]
	return time.Duration(min(int64(count), math.MaxInt64/int64(each))) * each, true
}

// FormatTimeout writes the value of grpc-timeout. It rounds up, so that the gateway's own deadline comes first.
func FormatTimeout(left time.Duration) string {
	const most = 99_999_998
	if left.Milliseconds() <= most {
		return strconv.FormatInt(max(left.Milliseconds(), 0)+1, 10) + "m"
	}
	return strconv.FormatInt(min(int64(left/time.Minute), most)+1, 10) + "M"
}
