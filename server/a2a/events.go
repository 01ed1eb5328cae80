package a2a

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxEventSize bounds one server-sent event; the official clients take less.
const MaxEventSize = 16 << 20

// Event is one block of a server-sent event stream.
type Event struct {
	// Raw is the whole block, its lines ended by LF, with the blank line after it.
	Raw []byte
	// Data is the payload. It is nil in a block that has none, such as a comment. It may share memory with Raw.
	Data []byte
}

// EventReader cuts a stream into whole events.
type EventReader struct {
	source   *bufio.Reader
	afterCR  bool
	reserver *func(bytes int64) error // a pointer keeps the type comparable, as it was released
}

// NewEventReader reads events from source.
func NewEventReader(source io.Reader) *EventReader {
	return &EventReader{source: bufio.NewReader(source)}
}

// ReserveWith has reserve asked before an event takes more memory. Its error is that of Next.
func (r *EventReader) ReserveWith(reserve func(bytes int64) error) { r.reserver = &reserve }

// Next returns an event as soon as its last byte has arrived, and io.EOF at the
// end. A last event that lacks its blank line counts if its JSON is complete.
func (r *EventReader) Next() (Event, error) {
	var block []byte
	for {
		start := len(block)
		var err error
		if block, err = r.appendLine(block); err != nil && !errors.Is(err, io.EOF) {
			return Event{}, err
		}
		if start == 0 { // any block may be the first that a client gets, and it would drop the mark
			block = bytes.TrimLeft(block, "\uFEFF")
		}
		blank := len(block) == start
		if !blank {
			block = append(block, '\n')
		}
		if err != nil || blank && start > 0 {
			return r.eventOf(block, err != nil)
		}
	}
}

func (r *EventReader) eventOf(block []byte, isLast bool) (Event, error) {
	data, err := r.dataOf(block)
	switch {
	case err != nil:
		return Event{}, err
	case isLast && (data == nil || isEndMarker(data)):
		return Event{}, io.EOF
	case isLast && !jsontext.Value(data).IsValid():
		return Event{}, io.ErrUnexpectedEOF
	}
	return Event{Raw: append(block, '\n'), Data: data}, nil
}

// isEndMarker is true of words such as "end" or "[DONE]", with which some agents close a stream. No event starts that way.
func isEndMarker(data []byte) bool {
	data = bytes.TrimSpace(data)
	return len(data) > 0 && data[0] != '{' && !jsontext.Value(data).IsValid()
}

// dataOf copies only data that is spread over several lines.
func (r *EventReader) dataOf(block []byte) (data []byte, _ error) {
	copied := false
	for line := range bytes.Lines(block) {
		line = line[:len(line)-1]
		name, value, _ := bytes.Cut(line, []byte(":"))
		if string(name) != "data" {
			continue
		}
		if value = bytes.TrimPrefix(value, []byte(" ")); data == nil {
			data = slices.Clip(line[len(line)-len(value):])
			continue
		}
		if !copied {
			if err := r.reserve(len(block)); err != nil {
				return nil, err
			}
			data, copied = append(make([]byte, 0, len(block)), data...), true
		}
		data = append(append(data, '\n'), value...)
	}
	return data, nil
}

func (r *EventReader) reserve(bytes int) error {
	if r.reserver == nil {
		return nil
	}
	return (*r.reserver)(int64(bytes))
}

// grow makes room for more bytes, and for the two line ends that may follow them.
func (r *EventReader) grow(block []byte, more int) ([]byte, error) {
	needed := len(block) + more + 2
	if needed <= cap(block) || more == 0 {
		return block, nil
	}
	size := max(needed, min(2*cap(block), MaxEventSize+2))
	if err := r.reserve(size - cap(block)); err != nil {
		return nil, err
	}
	return append(make([]byte, 0, size), block...), nil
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
		var err error
		if block, err = r.grow(block, len(chunk)); err != nil {
			return nil, err
		}
		block = append(block, chunk...)
		if end >= 0 {
			_, _ = r.source.Discard(end + 1)
			return block, nil
		}
		_, _ = r.source.Discard(len(chunk))
	}
}
