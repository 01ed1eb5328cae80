package a2a

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxEventSize bounds one server-sent event; the official clients take less.
const MaxEventSize = 16 << 20

// Event is one block of a server-sent event stream.
type Event struct {
	// Raw is the whole block, its lines ended by LF, with the blank line after it.
	Raw []byte
	// Data is the payload. It is nil in a block that has none, such as a comment.
	Data []byte
}

// EventReader cuts a stream into whole events.
type EventReader struct {
	source  *bufio.Reader
	afterCR bool
}

// NewEventReader reads events from source.
func NewEventReader(source io.Reader) *EventReader {
	return &EventReader{source: bufio.NewReader(source)}
}

// Next returns an event as soon as its last byte has arrived, and io.EOF at the
// end. A last event that lacks its blank line counts if its JSON is complete.
func (r *EventReader) Next() (Event, error) {
	var event Event
	for {
		start := len(event.Raw)
		var err error
		if event.Raw, err = r.appendLine(event.Raw); err != nil && !errors.Is(err, io.EOF) {
			return Event{}, err
		}
		if start == 0 { // any block may be the first that a client gets, and it would drop the mark
			event.Raw = bytes.TrimLeft(event.Raw, "\uFEFF")
		}
		line := event.Raw[start:]
		if len(line) > 0 {
			event.addData(line)
			event.Raw = append(event.Raw, '\n')
		}
		switch {
		case err != nil && event.Data == nil:
			return Event{}, io.EOF
		case err != nil && !jsontext.Value(event.Data).IsValid():
			return Event{}, io.ErrUnexpectedEOF
		case err != nil || len(line) == 0 && start > 0:
			event.Raw = append(event.Raw, '\n')
			return event, nil
		}
	}
}

func (e *Event) addData(line []byte) {
	name, data, _ := bytes.Cut(line, []byte(":"))
	if string(name) != "data" {
		return
	}
	if e.Data == nil {
		e.Data = []byte{}
	} else {
		e.Data = append(e.Data, '\n')
	}
	e.Data = append(e.Data, bytes.TrimPrefix(data, []byte(" "))...)
}

// appendLine reads through the next CR, LF or CRLF, without waiting to see what follows a CR.
func (r *EventReader) appendLine(block []byte) ([]byte, error) {
	for {
		if _, err := r.source.Peek(1); err != nil {
			return block, err
		}
		chunk, _ := r.source.Peek(r.source.Buffered())
		if r.afterCR && chunk[0] == '\n' {
			r.afterCR = false
			_, _ = r.source.Discard(1)
			continue
		}
		end := bytes.IndexAny(chunk, "\r\n")
		r.afterCR = end >= 0 && chunk[end] == '\r'
		if end >= 0 {
			chunk = chunk[:end]
		}
		if len(block)+len(chunk) > MaxEventSize {
			return nil, fmt.Errorf("an event is larger than %d bytes", MaxEventSize)
		}
		block = append(block, chunk...)
		if end >= 0 {
			_, _ = r.source.Discard(end + 1)
			return block, nil
		}
		_, _ = r.source.Discard(len(chunk))
	}
}
