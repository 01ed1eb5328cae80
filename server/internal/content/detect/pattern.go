package detect

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"slices"
	"unicode"
	"unicode/utf8"
)

// maxInstructions bounds the work for each character of the text.
const maxInstructions = 4096

// pattern is an operator's regular expression. It finds what regexp's FindAll would.
//
// Package regexp cannot say whether a text could still become a match, and its FindAll reads the text again after each
// match, which is quadratic for a*b|a. So this runs the program that regexp/syntax compiles, in one pass.
type pattern struct {
	program   *syntax.Prog
	unbounded bool
	// first has the bytes that a match can start with.
	first [256]bool
}

func parsePattern(source string) (*syntax.Regexp, error) {
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return nil, fmt.Errorf("the pattern is not in RE2 syntax, which has no look-around or back-references: %w", err)
	}
	foldPattern(tree)
	return tree, nil
}

func newPattern(source string) (*pattern, error) {
	tree, err := parsePattern(source)
	if err != nil {
		return nil, err
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil {
		return nil, fmt.Errorf("the pattern does not compile: %w", err)
	}
	if len(program.Inst) > maxInstructions {
		return nil, errors.New("the pattern is too large; lower its repeat counts, or use words for a list")
	}
	p := &pattern{program: program, unbounded: unbounded(tree)}
	if p.noteFirst(uint32(program.Start), make([]bool, len(program.Inst))) { //nolint:gosec // below maxInstructions
		return nil, errors.New("the pattern matches the empty string, and so every text; make it need a character, as with + in the place of *")
	}
	return p, nil
}

// foldPattern normalises the characters that a pattern names, since the text will have only their normal forms.
func foldPattern(tree *syntax.Regexp) {
	// A wide range, as in [^a-z], is not meant to name the look-alikes that it happens to hold.
	const narrowRange = 96
	switch tree.Op {
	case syntax.OpLiteral:
		for i, r := range tree.Rune {
			tree.Rune[i] = fold(r)
		}
		if tree.Rune = slices.DeleteFunc(tree.Rune, func(r rune) bool { return r == invisible }); len(tree.Rune) == 0 {
			tree.Op = syntax.OpEmptyMatch
		}
	case syntax.OpCharClass:
		var ascii [utf8.RuneSelf]bool
		var wide []rune
		for pair := range slices.Chunk(tree.Rune, 2) {
			low, high := pair[0], pair[1]
			for r := low; r <= high && (r < utf8.RuneSelf || high-low < narrowRange); r++ {
				if folded := fold(r); 0 <= folded && folded < utf8.RuneSelf {
					ascii[folded] = true
				}
			}
			if high >= utf8.RuneSelf {
				wide = append(wide, max(low, utf8.RuneSelf), high)
			}
		}
		tree.Rune = nil
		for r := range rune(utf8.RuneSelf) {
			if last := len(tree.Rune) - 1; ascii[r] && last > 0 && tree.Rune[last] == r-1 {
				tree.Rune[last] = r
			} else if ascii[r] {
				tree.Rune = append(tree.Rune, r, r)
			}
		}
		tree.Rune = append(tree.Rune, wide...)
	}
	for _, sub := range tree.Sub {
		foldPattern(sub)
	}
}

func unbounded(tree *syntax.Regexp) bool {
	return tree.Op == syntax.OpStar || tree.Op == syntax.OpPlus || tree.Op == syntax.OpRepeat && tree.Max < 0 ||
		slices.ContainsFunc(tree.Sub, unbounded)
}

// noteFirst fills in p.first, and reports whether a match can be reached without a character.
func (p *pattern) noteFirst(pc uint32, seen []bool) (empty bool) {
	if seen[pc] {
		return false
	}
	seen[pc] = true
	switch inst := &p.program.Inst[pc]; inst.Op {
	case syntax.InstMatch:
		return true
	case syntax.InstFail:
	case syntax.InstAlt, syntax.InstAltMatch:
		return p.noteFirst(inst.Out, seen) || p.noteFirst(inst.Arg, seen)
	case syntax.InstCapture, syntax.InstNop, syntax.InstEmptyWidth:
		return p.noteFirst(inst.Out, seen)
	default:
		for b := range rune(len(p.first)) {
			p.first[b] = p.first[b] || b > unicode.MaxASCII || accepts(inst, b)
		}
	}
	return false
}

func accepts(inst *syntax.Inst, r rune) bool {
	switch inst.Op {
	case syntax.InstRuneAny:
		return true
	case syntax.InstRuneAnyNotNL:
		return r != '\n'
	}
	return inst.MatchRune(r)
}
