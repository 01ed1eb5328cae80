package telemetry

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	mathrand "math/rand/v2"
	"os"
	"strings"
	"time"
)

// NewRequestID returns a UUID of version 7 (RFC 9562), so that ids sort by when their requests began.
func NewRequestID(start time.Time) string {
	const version, variant = 0x7000, 1 << 63
	fraction := start.Nanosecond() % 1e6 * 4096 / 1e6 // of the millisecond, in 12 bits
	var id [16]byte
	binary.BigEndian.PutUint64(id[:], uint64(start.UnixMilli()<<16|version|int64(fraction))) //nolint:gosec // it is after 1970
	binary.BigEndian.PutUint64(id[8:], variant|mathrand.Uint64()>>2)                         //nolint:gosec // ids must be unique, not secret

	text := [36]byte{8: '-', 13: '-', 18: '-', 23: '-'}
	hex.Encode(text[:], id[:4])
	hex.Encode(text[9:], id[4:6])
	hex.Encode(text[14:], id[6:8])
	hex.Encode(text[19:], id[8:10])
	hex.Encode(text[24:], id[10:])
	return string(text[:])
}

// newReplicaName starts with the machine's name, for people. Its end tells two processes on one machine apart.
func newReplicaName() string {
	host, err := os.Hostname()
	if err != nil {
		host = "sentinel"
	}
	return host + "-" + strings.ToLower(rand.Text()[:6])
}

func (rec *Record) appendIDs(fields []field) []field {
	fields = appendIfSet(fields, text("request.id", rec.RequestID))
	fields = appendIfSet(fields, text("request.caller_id", rec.CallerRequestID))
	fields = appendIfSet(fields, text("a2a.task_id", rec.TaskID))
	fields = appendIfSet(fields, text("a2a.context_id", rec.ContextID))
	fields = appendIfSet(fields, text("a2a.message_id", rec.MessageID))
	fields = appendIfSet(fields, text("a2a.auth.key_id", rec.KeyID))
	return appendIfSet(fields, text("replica", rec.Replica))
}
