// Package yamldoc reads YAML that people write by hand.
//
// It is forgiving about form (encodings, line ends, one value for a list) and
// strict about meaning (unknown or repeated keys, wrong types). Every problem has
// a position, all of them are reported at once, and none quotes the file or a
// value from the environment or another file, because any may be a secret.
package yamldoc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Position is a place in a file. Lines and columns count from 1.
type Position struct {
	File   string `json:"file"`
	Line   int    `json:"line"`
	Column int    `json:"column"`
}

// Compare orders positions by file, and then as they stand in it.
func (p Position) Compare(other Position) int {
	return cmp.Or(cmp.Compare(p.File, other.File), cmp.Compare(p.Line, other.Line), cmp.Compare(p.Column, other.Column))
}

// String gives file:line:column, or only the file when no line is known.
func (p Position) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d:%d", p.File, p.Line, p.Column)
}

// Problem is one thing wrong with a file. Path is like agents[0].url.
type Problem struct {
	Position      Position
	Path, Message string
}

// String gives file:line:column: path: message, without the parts that are unknown.
func (p Problem) String() string {
	parts := []string{p.Position.String(), p.Path, p.Message}
	return strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), ": ")
}

// Problems is everything wrong with a file.
type Problems []Problem

// Sorted returns the problems in file order, each of them once.
func (ps Problems) Sorted() Problems {
	sorted := slices.Clone(ps)
	slices.SortFunc(sorted, func(a, b Problem) int {
		return cmp.Or(a.Position.Compare(b.Position), cmp.Compare(a.Path, b.Path), cmp.Compare(a.Message, b.Message))
	})
	return slices.Compact(sorted)
}

// Error lists the problems in file order, one a line.
func (ps Problems) Error() string {
	lines := make([]string, 0, len(ps))
	for _, p := range ps.Sorted() {
		lines = append(lines, p.String())
	}
	return strings.Join(lines, "\n")
}

// Err returns the sorted problems as an error, or nil when there are none.
func (ps Problems) Err() error {
	if len(ps) == 0 {
		return nil
	}
	return ps.Sorted()
}

// Suggest returns ` (did you mean "x"?)` for the known word nearest to word, or
// "" when none is near.
func Suggest(word string, known []string) string {
	const longestWord = 128
	if word == "" || len(word) > longestWord {
		return ""
	}
	word = skeleton(word)
	limit := max(1, (len(word)+2)/3)
	best, bestDistance := "", limit+1
	for _, candidate := range known {
		other := skeleton(candidate)
		distance := levenshtein.ComputeDistance(word, other)
		if min(len(word), len(other)) >= 3 && (strings.Contains(other, word) || strings.Contains(word, other)) {
			distance = min(distance, limit)
		}
		if distance < bestDistance {
			best, bestDistance = candidate, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf(" (did you mean %q?)", best)
}

// skeleton drops what tells max_streams, max-streams and maxStreams apart.
func skeleton(word string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == ' ' {
			return -1
		}
		return r
	}, strings.ToLower(word))
}
