package history

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
)

const (
	// hashedColumns are in the order of hashedValues.
	hashedColumns = "outcome, reason, agent, rule, subject, email, key_id, address, trace_id, task_id, context_id, message_id, caller_id, chain_id, resource"
	rowColumns    = "share, id_high, id_low, size, sketch, entry, " + hashedColumns
	// rowOverhead is about what a row takes beside its JSON: the other columns, the indexes, and the gaps in their pages.
	rowOverhead = 480
)

func (e *Entry) hashedValues() []string {
	return []string{
		e.Outcome, e.Reason, strings.ToLower(e.Agent), e.Rule, e.Subject, strings.ToLower(e.Email), e.KeyID, e.Address,
		hex.EncodeToString(e.TraceID[:]), e.TaskID, e.ContextID, e.MessageID, e.CallerRequestID, e.ChainID, strings.ToLower(e.ResourceID),
	}
}

// appendRow appends the values of rowColumns, and returns the row's size.
func (e *Entry) appendRow(values []any) (_ []any, size int64) {
	id, _ := parseKey(e.RequestID) // the recorder made it
	text := encode(e)
	var hashes []any
	var sketch int64
	for _, value := range e.hashedValues() {
		hash := hashOf(value)
		hashes, sketch = append(hashes, hash), sketch|bloomBitsOf(hash)
	}
	size = int64(len(text)) + rowOverhead
	return append(append(values, int64(e.share), id.high, id.low, size, sketch, text), hashes...), size
}

// hashOf is long enough that nobody can make one value pass for another.
func hashOf(value string) int64 {
	if value == "" {
		return 0
	}
	digest := sha256.Sum256([]byte(value))
	return int64(binary.BigEndian.Uint64(digest[:]) >> 1)
}

// bloomBitsOf is the three bits that a hash sets in its row's Bloom filter.
func bloomBitsOf(hash int64) int64 {
	if hash == 0 {
		return 0
	}
	return 1<<(hash&63) | 1<<(hash>>6&63) | 1<<(hash>>12&63)
}

// key is a request id as two numbers, which sort by time.
type key struct{ high, low int64 }

func parseKey(requestID string) (_ key, ok bool) {
	id, err := uuid.Parse(requestID)
	return key{int64(binary.BigEndian.Uint64(id[:])), int64(binary.BigEndian.Uint64(id[8:]))}, err == nil //nolint:gosec // all bits are kept
}

// A key's upper half starts with 48 bits of Unix milliseconds.
const timeShift = 16

// firstKeyAt is below the upper half of every key from that millisecond on.
func firstKeyAt(at time.Time) int64 { return min(max(at.UnixMilli(), 0), 1<<47-1) << timeShift }

func timeOfKey(high int64) time.Time { return time.UnixMilli(high >> timeShift).UTC() }

// encode gives text that both databases take: valid UTF-8, with NUL escaped.
func encode(value any) string {
	text, _ := json.Marshal(value, jsontext.AllowInvalidUTF8(true)) // plain values cannot fail
	return string(text)
}

func decode(text string, into any) error { return json.Unmarshal([]byte(text), into) }
