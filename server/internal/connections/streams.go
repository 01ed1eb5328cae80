package connections

import "golang.org/x/net/http2"

const (
	// streamBytes is about what a stream takes beside its headers: a goroutine, its buffers and a record.
	streamBytes = 24 << 10
	// worstStreamBytes stands in while the size of a stream's headers is unknown. Compression hides it.
	worstStreamBytes = 160 << 10
)

// streams follows the frames of an HTTP/2 connection, to know what its streams hold. Handlers cannot tell: a peer that
// does not read keeps a stream alive after its handler, and the server answers malformed requests without any handler.
type streams struct {
	in, out frameScanner
	open    map[uint32]struct{}
	lastID  uint32
	// unseen counts the streams that have reached no handler, and largest is the largest headers of those that have.
	unseen, largest int64
	// unread is the bytes of bodies that the server has buffered.
	unread int64
	// block is the size of the headers that came last. The decoder keeps a buffer for longestBlock, if that took several frames.
	block, longestBlock int64
	// inTrailers is set while a stream's second block of headers arrives.
	inTrailers bool
}

func (s *streams) received(f frame) {
	if f.Type == http2.FrameContinuation {
		s.block += int64(f.Length)
		s.longestBlock = max(s.longestBlock, s.block)
	} else {
		s.block, s.inTrailers = int64(f.Length), f.Type == http2.FrameHeaders && f.StreamID <= s.lastID
	}
	switch {
	case f.Type == http2.FrameHeaders && f.StreamID > s.lastID:
		s.open[f.StreamID], s.lastID = struct{}{}, f.StreamID
		s.unseen++
	case f.Type == http2.FrameData:
		s.unread += int64(f.Length)
	case f.Type == http2.FrameRSTStream:
		s.close(f.StreamID)
	}
}

func (s *streams) sent(f frame) {
	switch {
	case f.Type == http2.FrameWindowUpdate && f.StreamID == 0:
		s.unread = max(s.unread-int64(f.increment), 0)
	case f.Type == http2.FrameRSTStream,
		f.Type == http2.FrameData && f.Flags.Has(http2.FlagDataEndStream),
		f.Type == http2.FrameHeaders && f.Flags.Has(http2.FlagHeadersEndStream):
		s.close(f.StreamID)
	}
}

func (s *streams) close(id uint32) {
	delete(s.open, id)
	if s.unseen = min(s.unseen, int64(len(s.open))); len(s.open) == 0 {
		s.largest = 0
	}
}

func (s *streams) reachedHandler(headerBytes int64) {
	s.unseen, s.largest = max(s.unseen-1, 0), max(s.largest, headerBytes)
}

// held estimates the memory of the streams that are no admitted call.
func (s *streams) held(handlers, calls int32) (bytes int64) {
	if s.inTrailers {
		bytes = worstStreamBytes
	}
	if calls == 0 {
		bytes += 2 * s.longestBlock
	}
	unadmitted := max(int64(len(s.open)), int64(handlers)) - int64(calls)
	if unadmitted <= 0 {
		return bytes
	}
	unseen := min(s.unseen, unadmitted)
	return bytes + unseen*worstStreamBytes + (unadmitted-unseen)*(streamBytes+s.largest) + s.unread
}
