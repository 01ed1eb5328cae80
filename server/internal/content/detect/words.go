package detect

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxWords = 100_000
	// maxWordLength is in characters. With its edges, a word has at most twice as many symbols.
	maxWordLength = 120
	symbolWindow  = 256
)

// The edges of words are symbols like the characters, in the list and in the text. So a match is always of whole words.
const (
	wordStart rune = unicode.MaxRune + 1 + iota
	wordEnd
)

// wordList is an Aho-Corasick automaton. Node 0 is the root.
type wordList struct {
	edges map[edge]int
	nodes []node
}

// edge is a node and a symbol in one number, which a map hashes fastest.
type edge int64

const symbolBits = 21

func edgeOf(from int, symbol rune) edge { return edge(from)<<symbolBits | edge(symbol) }

func (e edge) split() (from int, symbol rune) {
	return int(e >> symbolBits), rune(e & (1<<symbolBits - 1))
}

type node struct {
	// fallback is the node of the longest proper suffix.
	fallback int
	// match and live count symbols: of the longest word that ends here, and of the longest suffix that a word goes on from.
	match, live int
}

func newWordList(words []string) (*wordList, error) {
	if len(words) > maxWords {
		return nil, fmt.Errorf("the list has %d words, and may have %d; split it between detectors", len(words), maxWords)
	}
	w := &wordList{edges: map[edge]int{}, nodes: []node{{}}}
	var byDepth [symbolWindow][]edge
	var sc scan
	for n, word := range words {
		sc.normalise(nil, []byte(word), false)
		text := strings.TrimSpace(string(sc.text))
		switch length := utf8.RuneCountInString(text); {
		case length == 0:
			return nil, fmt.Errorf("word %d is empty or invisible; remove it", n+1)
		case length > maxWordLength:
			return nil, fmt.Errorf("word %d has %d characters, and may have %d; use a part of it", n+1, length, maxWordLength)
		}
		at, depth := 0, 0
		symbols([]byte(text), 0, false, func(symbol rune, _, _ int) {
			step := edgeOf(at, symbol)
			w.nodes[at].live = depth
			if at = w.edges[step]; at == 0 {
				at = len(w.nodes)
				w.edges[step], w.nodes = at, append(w.nodes, node{})
				byDepth[depth] = append(byDepth[depth], step)
			}
			depth++
		})
		w.nodes[at].match = depth
	}
	for _, steps := range byDepth[1:] {
		for _, step := range steps {
			n := &w.nodes[w.edges[step]]
			parent, symbol := step.split()
			n.fallback = w.step(w.nodes[parent].fallback, symbol)
			n.match, n.live = max(n.match, w.nodes[n.fallback].match), max(n.live, w.nodes[n.fallback].live)
		}
	}
	return w, nil
}

func (w *wordList) step(at int, symbol rune) int {
	for {
		if next := w.edges[edgeOf(at, symbol)]; next != 0 || at == 0 {
			return next
		}
		at = w.nodes[at].fallback
	}
}

func (w *wordList) find(sc *scan) {
	var starts [symbolWindow]int
	at, count := 0, 0
	symbols(sc.text, sc.from, sc.open, func(symbol rune, start, end int) {
		// No word starts with a letter or a space, as the edge comes first.
		if at == 0 && symbol < utf8.RuneSelf && (alnum | space).has(byte(symbol&0x7F)) {
			return
		}
		starts[count%symbolWindow] = start
		count++
		at = w.step(at, symbol)
		if length := w.nodes[at].match; length > 0 {
			sc.decide(starts[(count-length)%symbolWindow], end)
		}
	})
	if length := w.nodes[at].live; sc.open && length > 0 {
		sc.holdFrom(starts[(count-length)%symbolWindow])
	}
}

// symbols yields text[from:] in one case, with each run of white space as one space, and with the edges of its words.
func symbols(text []byte, from int, open bool, yield func(symbol rune, start, end int)) {
	before, _ := utf8.DecodeLastRune(text[:from])
	inWord, inSpace := wordChar(before), false
	for i := from; i < len(text); {
		r, size := utf8.DecodeRune(text[i:])
		if is := wordChar(r); is && !inWord {
			yield(wordStart, i, i)
			inWord = true
		} else if !is && inWord {
			yield(wordEnd, i, i)
			inWord = false
		}
		wasSpace := inSpace
		if inSpace = unicode.IsSpace(r); !inSpace {
			yield(unicode.ToLower(unicode.ToUpper(r)), i, i+size)
		} else if !wasSpace {
			yield(' ', i, i+size)
		}
		i += size
	}
	if inWord && !open {
		yield(wordEnd, len(text), len(text))
	}
}

// wordChar reports whether r is a letter or digit of a script that puts spaces between words.
func wordChar(r rune) bool {
	if r < utf8.RuneSelf {
		return alnum.has(byte(r & 0x7F))
	}
	const prolongedSound = 'ー' // of both kanas, and so in the script of neither
	return r != prolongedSound &&
		!unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar, unicode.Tibetan) &&
		unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark)
}
