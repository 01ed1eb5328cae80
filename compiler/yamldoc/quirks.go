package yamldoc

import (
	"regexp"
	"strings"

	"github.com/goccy/go-yaml/token"
)

// This file works round the places where the YAML library misreads a file or is slow.

// Unicode noncharacters, which stand in for punctuation while the lexer runs.
const (
	maskedColon = '\uFDD0'
	maskedOpen  = '\uFDD1'
	maskedClose = '\uFDD2'
)

var variableReference = regexp.MustCompile(`\$\{(\w+(?::-[^{}\n]*)?|file:[^{}\n]+)\}`)

// mask hides punctuation that is only text from the lexer, which inside { } would
// split 09:00 and ${NAME} there. Each character stays one, so columns do not move.
func mask(text string) string {
	text = variableReference.ReplaceAllString(text, "$$"+string(maskedOpen)+"${1}"+string(maskedClose))
	var out strings.Builder
	for {
		before, after, found := strings.Cut(text, ":")
		out.WriteString(before)
		if !found {
			return out.String()
		}
		// After a quoted key, as in JSON, a colon needs no space to be a separator.
		key := strings.TrimRight(before, " \t\n")
		if after == "" || strings.ContainsAny(after[:1], " \t\n,[]{}") || strings.HasSuffix(key, `"`) || strings.HasSuffix(key, "'") {
			out.WriteByte(':')
		} else {
			out.WriteRune(maskedColon)
		}
		text = after
	}
}

func unmask(text string) string {
	return strings.Map(func(r rune) rune {
		switch r {
		case maskedColon:
			return ':'
		case maskedOpen:
			return '{'
		case maskedClose:
			return '}'
		default:
			return r
		}
	}, text)
}

// misreadScalar finds an unquoted value that is not what it looks like: the lexer
// would drop a tab from it, a word processor has been at it, or it has swallowed
// the list items and keys indented below it.
func misreadScalar(tokens token.Tokens) (at *token.Token, why string) {
	const blank = " \t\n"
	for i, t := range tokens {
		if t.Type != token.StringType || i > 0 && (tokens[i-1].Type == token.LiteralType || tokens[i-1].Type == token.FoldedType) {
			continue
		}
		first := true
		for line := range strings.Lines(strings.Trim(t.Origin, blank)) {
			switch line = strings.Trim(line, blank); {
			case strings.Contains(line, "\t"):
				return t, `this value holds a tab; put it in double quotes and write \t`
			case strings.Contains(line, "\u00A0"):
				return t, "this holds a non-breaking space; type a plain one"
			case strings.HasPrefix(line, "“"), strings.HasPrefix(line, "‘"):
				return t, "curly quotes would become part of this value; type straight ones"
			case !first && strings.HasPrefix(line+" ", "- "):
				// The lexer places such a value at its end, so point at what precedes it.
				return tokens[max(0, i-1)], "this value runs on into the list below it; check the indentation, and put every item of a list after a dash"
			}
			first = false
		}
	}
	return nil, ""
}

// withExplicitNulls gives a null token to each key and dash with nothing after it.
// The parser would move the rest of the file for each such key, which is quadratic,
// and would take the next key for such a dash's value.
func withExplicitNulls(tokens token.Tokens) token.Tokens {
	out := make(token.Tokens, 0, len(tokens))
	for i, t := range tokens {
		out = append(out, t)
		if i+1 == len(tokens) {
			break
		}
		next := tokens[i+1]
		if t.Type == token.MappingValueType && i >= 2 && lacksValue(tokens[i-2], tokens[i-1], next) ||
			t.Type == token.SequenceEntryType && next.Position.Line > t.Position.Line && next.Position.Column <= t.Position.Column {
			at := *t.Position
			at.Column += 2
			out = append(out, token.New("null", " null", &at))
		}
	}
	return out
}

func lacksValue(beforeKey, key, next *token.Token) bool {
	if next.Type == token.CollectEntryType || next.Type == token.MappingEndType {
		return true
	}
	startsEntry := beforeKey.Position.Line < key.Position.Line || beforeKey.Type == token.SequenceEntryType
	if !startsEntry || next.Position.Line <= key.Position.Line {
		return false
	}
	return next.Position.Column < key.Position.Column ||
		next.Position.Column == key.Position.Column && next.Type != token.SequenceEntryType
}
