package connections

import (
	"encoding/binary"

	"golang.org/x/net/http2"
)

const frameHeaderBytes = 9

// frameScanner finds the frames in one direction of an HTTP/2 connection, and keeps nothing of their payloads.
// It checks nothing: the server closes a connection whose frames are wrong.
type frameScanner struct {
	// start is a frame's header, and after it the increment of a WINDOW_UPDATE.
	start      [frameHeaderBytes + 4]byte
	have, skip int
}

type frame struct {
	http2.FrameHeader
	increment uint32
}

// scan calls found for each frame that begins in p, which is the next piece of the connection.
func (s *frameScanner) scan(p []byte, found func(frame)) {
	const reservedBit = 1 << 31
	for {
		skipped := min(s.skip, len(p))
		if p, s.skip = p[skipped:], s.skip-skipped; len(p) == 0 {
			return
		}
		copied := copy(s.start[s.have:s.wanted()], p)
		if p, s.have = p[copied:], s.have+copied; s.have < s.wanted() {
			continue
		}
		f := frame{increment: binary.BigEndian.Uint32(s.start[frameHeaderBytes:]) &^ reservedBit}
		f.Length, f.Type, f.Flags = binary.BigEndian.Uint32(s.start[:])>>8, http2.FrameType(s.start[3]), http2.Flags(s.start[4])
		f.StreamID = binary.BigEndian.Uint32(s.start[5:]) &^ reservedBit
		s.skip, s.have = max(frameHeaderBytes+int(f.Length)-s.have, 0), 0
		found(f)
	}
}

func (s *frameScanner) wanted() int {
	if s.have >= frameHeaderBytes && http2.FrameType(s.start[3]) == http2.FrameWindowUpdate {
		return len(s.start)
	}
	return frameHeaderBytes
}
