package telemetry

import (
	"encoding/hex"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// appendLine appends the audit line of rec, newline included. The fields of a
// group must stand together.
func appendLine(b []byte, rec *Record, end time.Time, fields []field) []byte {
	b = append(b, `{"timestamp":"`...)
	b = end.UTC().AppendFormat(b, time.RFC3339Nano)
	b = append(b, `","level":"info","msg":"audit","trace_id":"`...)
	b = hex.AppendEncode(b, rec.TraceID[:])
	b = append(b, `","span_id":"`...)
	b = hex.AppendEncode(b, rec.SpanID[:])
	b = append(b, '"')

	group := ""
	for i := range fields {
		f := &fields[i]
		if f.group != group && group != "" {
			b = append(b, '}')
		}
		b = append(b, ',')
		if f.group != group {
			group = f.group
			b = append(appendKey(b, group), '{')
		}
		b = f.appendJSON(appendKey(b, f.key))
	}
	return append(b, "}}\n"...)
}

func (f *field) appendJSON(b []byte) []byte {
	switch f.kind {
	case numberField:
		return strconv.AppendInt(b, f.number, 10)
	case flagField:
		return append(b, "true"...)
	case listField:
		b = append(b, '[')
		for i, item := range f.list {
			if i > 0 {
				b = append(b, ',')
			}
			b = appendString(b, item)
		}
		return append(b, ']')
	default:
		return appendString(b, f.text)
	}
}

// appendKey needs no escaping, because no key is a caller's.
func appendKey(b []byte, key string) []byte { return append(append(append(b, '"'), key...), '"', ':') }

func appendString(b []byte, s string) []byte {
	b, _ = jsontext.AppendQuote(b, s) // its one error is invalid UTF-8, which it replaces
	return b
}
