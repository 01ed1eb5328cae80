package content

import (
	"bytes"
	"errors"

	"github.com/sentinel/sentinel/server/a2a"
)

// NextEvent is Next for a server-sent event, whose comments and other lines are screened too. The result's Body is the whole block.
func (s *Stream) NextEvent(event a2a.Event, ask Ask) (result Result, releases []Release, err error) {
	if event.Data != nil {
		result, releases, err = s.Next(event.Data, ask)
	}
	if result.Body == nil && len(event.Raw) == len("data: \n\n")+len(event.Data) && event.Data != nil {
		return result, releases, err
	}
	screen := newScreen(s.rules, nil)
	defer screen.release()
	screen.findings, screen.masks = result.Findings, 0
	var block []byte
	data, changed := or(result.Body, event.Data), result.Body != nil
	for line := range bytes.Lines(event.Raw) {
		switch name, _, _ := bytes.Cut(bytes.TrimSuffix(line, []byte("\n")), []byte(":")); string(name) {
		case "data":
			for piece := range bytes.SplitSeq(data, []byte("\n")) {
				if data != nil {
					block = append(append(append(block, "data: "...), piece...), '\n')
				}
			}
			data = nil
		case "id": // a client needs it as it is, to go on from there
			block = append(block, line...)
		default:
			text := bytes.TrimSuffix(line, []byte("\n"))
			masked := screen.mask(text, place{"", otherField})
			block, changed = append(append(block, or(masked, text)...), '\n'), changed || masked != nil
		}
	}
	if !changed {
		block = nil
	}
	if screen.masks > MaxMasks {
		err = errors.Join(err, ErrTooManyMasks)
	}
	return s.rules.resultOf(block, screen.findings), releases, err
}
