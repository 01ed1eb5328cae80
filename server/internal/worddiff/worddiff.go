// Package worddiff finds the words in which two texts differ.
//
// Every word that differs is in the result, and only text that both have is ever skipped. The work is
// bounded: past the bound, all between the first and the last difference counts as changed.
package worddiff

import (
	"strings"
	"unicode"
)

const (
	// maxWord is the length in bytes at which a word is split.
	maxWord = 32
	// contextWords is how many words and gaps stay on each side of a change.
	contextWords = 16
	// maxPairs is how many pairs of words one Differ compares.
	maxPairs = 4 << 20
)

// Run is a stretch of one of the texts.
type Run struct {
	Text    string
	Changed bool
	// Skipped is how many unchanged bytes this run stands for. It has no Text then.
	Skipped int
}

// Differ compares texts, within one bound for all of them.
type Differ struct{ pairs int }

// New returns a Differ that has done no work.
func New() *Differ { return &Differ{maxPairs} }

// Compare returns each text as runs.
func (d *Differ) Compare(before, after string) (was, is []Run) {
	a, b := words(before), words(after)
	keptA, keptB := make([]bool, len(a)), make([]bool, len(b))
	start, endA, endB := 0, len(a), len(b)
	for ; start < min(endA, endB) && a[start] == b[start]; start++ {
		keptA[start], keptB[start] = true, true
	}
	for ; start < min(endA, endB) && a[endA-1] == b[endB-1]; endA, endB = endA-1, endB-1 {
		keptA[endA-1], keptB[endB-1] = true, true
	}
	if rows, columns := endA-start+1, endB-start+1; rows <= d.pairs/columns {
		d.pairs -= rows * columns
		markCommon(a[start:endA], b[start:endB], keptA[start:], keptB[start:])
	}
	return runsOf(a, b, keptA, keptB)
}

// words splits text into runs of letters and digits, and single other characters.
func words(text string) (all []string) {
	start, inWord := 0, false
	for i, r := range text {
		isPart := unicode.In(r, unicode.L, unicode.N, unicode.M)
		if i > start && (!inWord || !isPart || i-start >= maxWord) {
			all, start = append(all, text[start:i]), i
		}
		inWord = isPart
	}
	if text != "" {
		all = append(all, text[start:])
	}
	return all
}

// markCommon marks a longest common subsequence.
func markCommon(a, b []string, keptA, keptB []bool) {
	width := len(b) + 1
	longest := make([]uint16, (len(a)+1)*width) // of a[i:] and b[j:]
	for i := len(a) - 1; i >= 0; i-- {
		for j := len(b) - 1; j >= 0; j-- {
			if a[i] == b[j] {
				longest[i*width+j] = longest[(i+1)*width+j+1] + 1
			} else {
				longest[i*width+j] = max(longest[(i+1)*width+j], longest[i*width+j+1])
			}
		}
	}
	for i, j := 0, 0; i < len(a) && j < len(b); {
		switch {
		case a[i] == b[j]:
			keptA[i], keptB[j] = true, true
			i, j = i+1, j+1
		case longest[(i+1)*width+j] >= longest[i*width+j+1]:
			i++
		default:
			j++
		}
	}
}

// runsOf walks both texts together, so that each shows the same words around a change.
func runsOf(a, b []string, keptA, keptB []bool) (was, is []Run) {
	for i, j := 0, 0; i < len(a) || j < len(b); {
		from := i
		for i < len(a) && j < len(b) && keptA[i] && keptB[j] {
			i, j = i+1, j+1
		}
		common := shortened(a[from:i])
		was, i = appendChanged(append(was, common...), a, keptA, i)
		is, j = appendChanged(append(is, common...), b, keptB, j)
	}
	return was, is
}

func appendChanged(runs []Run, text []string, kept []bool, from int) (_ []Run, end int) {
	for end = from; end < len(text) && !kept[end]; {
		end++
	}
	if end > from {
		runs = append(runs, Run{Text: strings.Join(text[from:end], ""), Changed: true})
	}
	return runs, end
}

func shortened(common []string) []Run {
	text := func(part []string) string { return strings.Join(part, "") }
	switch end := len(common) - contextWords; {
	case len(common) == 0:
		return nil
	case len(common) <= 4*contextWords:
		return []Run{{Text: text(common)}}
	default:
		return []Run{{Text: text(common[:contextWords])}, {Skipped: len(text(common[contextWords:end]))}, {Text: text(common[end:])}}
	}
}
