// Package auditlog reads audit logs back, as this and earlier releases wrote them.
//
// Only a line whose msg is "audit" is a record. Memory does not grow with the length of a log.
package auditlog

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxLineBytes is far above any audit line that has no body in it.
const MaxLineBytes = 16 << 20

// EachLine visits the lines of a log, gzipped or not, blank ones too. A line that is too long comes as an empty object.
func EachLine(log io.Reader, visit func(line []byte) error) error {
	text := bufio.NewReader(log)
	if start, _ := text.Peek(2); bytes.Equal(start, []byte{0x1f, 0x8b}) {
		unzipped, err := gzip.NewReader(text)
		if err != nil {
			return err
		}
		log = unzipped
	} else {
		log = text
	}
	// PowerShell's > writes UTF-16.
	text = bufio.NewReaderSize(transform.NewReader(log, unicode.BOMOverride(transform.Nop)), 64<<10)

	var line []byte
	for {
		part, err := text.ReadSlice('\n')
		if len(line) <= MaxLineBytes {
			line = append(line, part...)
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if len(line) > MaxLineBytes {
			line = append(line[:0], "{}"...)
		}
		if len(line) > 0 {
			if err := visit(line); err != nil {
				return err
			}
		}
		if err != nil {
			return nil
		}
		line = line[:0]
	}
}
