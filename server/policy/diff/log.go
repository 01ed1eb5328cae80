package diff

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxLineBytes is far above any audit line that has no body in it.
const maxLineBytes = 16 << 20

// eachLine visits the lines of a log, gzipped or not. A line that is too long comes as an empty object.
func eachLine(log io.Reader, visit func(line []byte) error) error {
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
		if len(line) <= maxLineBytes {
			line = append(line, part...)
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if len(line) > maxLineBytes {
			line = append(line[:0], "{}"...)
		}
		if len(bytes.TrimSpace(line)) > 0 {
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
