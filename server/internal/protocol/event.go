package protocol

import (
	"bytes"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
)

// IsEvent is false of a comment's data, and of what agents close a stream with, such as [DONE] or {}.
func IsEvent(data []byte) bool {
	return JSON(data).Kind() == '{' && len(bytes.Trim(data, "{} \t\n")) > 0
}

// EventOf makes an event of a JSON document.
func EventOf(doc []byte) a2a.Event { return reframe(nil, doc, false) }

// reframe puts other data into a block of a stream, and keeps its id and its comments.
func reframe(block, data []byte, isError bool) a2a.Event {
	const framing = 32
	raw := make([]byte, 0, len(data)+framing)
	for line := range bytes.Lines(block) {
		if name, _, _ := bytes.Cut(bytes.TrimSuffix(line, []byte("\n")), []byte(":")); len(line) > 1 && string(name) != "data" && string(name) != "event" {
			raw = append(raw, line...)
		}
	}
	if isError {
		raw = append(raw, "event: error\n"...)
	}
	raw = append(raw, "data: "...)
	start := len(raw)
	raw = append(raw, data...)
	for i := start; i < len(raw); i++ {
		if raw[i] == '\n' || raw[i] == '\r' { // in JSON these are only ever spaces
			raw[i] = ' '
		}
	}
	raw = append(raw, "\n\n"...)
	return a2a.Event{Raw: raw, Data: slices.Clip(raw[start : len(raw)-2])}
}
