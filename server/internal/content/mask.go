package content

import (
	"iter"
	"sort"

	"github.com/sentinel/sentinel/server/internal/content/detect"
)

func appendMask(to []byte, detector string) []byte {
	return append(append(append(to, '['), detector...), ']')
}

// merged yields one match for those that overlap, under the name of the first.
func merged(matches []detect.Match) iter.Seq[detect.Match] {
	return func(yield func(detect.Match) bool) {
		for i := 0; i < len(matches); {
			group := matches[i]
			for i++; i < len(matches) && matches[i].Start < group.End; i++ {
				group.End = max(group.End, matches[i].End)
			}
			if !yield(group) {
				return
			}
		}
	}
}

// masked returns text with a mask for each match. It is never nil.
func masked(text []byte, matches []detect.Match) []byte {
	return maskedPieces(text, []int{len(text)}, matches)[0]
}

// maskedPieces masks a text that is made of pieces with the given ends, and returns what is left of each.
// The text may stop short of them. The mask of a value that is split goes to the piece that had most of it.
func maskedPieces(text []byte, ends []int, matches []detect.Match) [][]byte {
	pieces, piece, done := make([][]byte, len(ends)), 0, 0
	for i := range pieces {
		pieces[i] = []byte{}
	}
	copyUpTo := func(end int) {
		for done < end {
			for ends[piece] <= done {
				piece++
			}
			next := min(end, ends[piece])
			pieces[piece], done = append(pieces[piece], text[done:next]...), next
		}
	}
	for match := range merged(matches) {
		copyUpTo(match.Start)
		if !match.Continued {
			owner := pieceOf(ends, match)
			pieces[owner] = appendMask(pieces[owner], match.Detector)
		}
		done = match.End
	}
	copyUpTo(len(text))
	return pieces
}

// pieceOf returns the piece that has most of a match.
func pieceOf(ends []int, match detect.Match) (owner int) {
	owner = min(sort.SearchInts(ends, match.Start+1), len(ends)-1)
	for i, from, most := owner, match.Start, 0; i < len(ends) && from < match.End; i++ {
		if share := min(ends[i], match.End) - from; share > most {
			owner, most = i, share
		}
		from = ends[i]
	}
	return owner
}
