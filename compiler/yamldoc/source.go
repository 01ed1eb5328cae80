package yamldoc

import (
	"bytes"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
	"golang.org/x/text/encoding/unicode"
)

// maxDepth bounds nesting, on which the parser spends quadratic memory.
const maxDepth = 100

// Text decodes a file of another language as Parse would. The error is Problems.
func Text(file string, src []byte) (string, error) {
	text, problems := toText(file, src)
	return text, problems.Err()
}

// toText turns a file into UTF-8 with plain line ends.
func toText(file string, src []byte) (string, Problems) {
	if order, ok := utf16Order(src); ok {
		decoded, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(src)
		if err != nil || bytes.ContainsRune(decoded, utf8.RuneError) {
			return "", Problems{{Position: Position{file, 1, 1}, Message: "the file is damaged UTF-16; save it as UTF-8"}}
		}
		src = decoded
	}
	text := strings.TrimPrefix(string(src), "\uFEFF")
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)

	at := Position{file, 1, 1}
	for i, r := range text {
		switch {
		case r == '\n':
			at.Line, at.Column = at.Line+1, 0
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], "\uFFFD"):
			return "", Problems{{Position: at, Message: "this is neither UTF-8 nor UTF-16; save the file as UTF-8"}}
		case r < ' ' && r != '\t':
			return "", Problems{{Position: at, Message: "a control character is not allowed; remove it, and save the file as UTF-8"}}
		}
		at.Column++
	}
	return text, nil
}

// utf16Order knows UTF-16 by its byte-order mark, or by the zero half of a first ASCII character.
func utf16Order(src []byte) (unicode.Endianness, bool) {
	switch {
	case len(src) < 2:
		return unicode.BigEndian, false
	case src[0] == 0xFF && src[1] == 0xFE, src[0] != 0 && src[1] == 0:
		return unicode.LittleEndian, true
	default:
		return unicode.BigEndian, src[0] == 0xFE && src[1] == 0xFF || src[0] == 0 && src[1] != 0
	}
}

// parseSyntax runs the YAML parser. Its errors are reworded, since they quote the source.
func parseSyntax(file, text string) (tree *ast.File, problems Problems) {
	fail := func(at *token.Token, message string) Problems {
		return Problems{{Position: positionOf(file, at), Message: "invalid YAML: " + message}}
	}
	defer func() {
		// The parser indexes past its tokens on some truncated input.
		if recover() != nil {
			tree, problems = nil, fail(nil, "the file cannot be parsed")
		}
	}()
	if !strings.HasSuffix(text, "\n") {
		text += "\n" // or the lexer may lose the last word
	}
	tokens, second := firstDocument(lexer.Tokenize(mask(text)))
	if second != nil {
		return nil, Problems{{Position: positionOf(file, second), Message: "a second YAML document starts here; a file holds only one"}}
	}
	if at := tooDeep(tokens); at != nil {
		return nil, fail(at, "the nesting is too deep")
	}
	if at, why := misreadScalar(tokens); at != nil {
		return nil, fail(at, why)
	}
	tree, err := parser.Parse(withExplicitNulls(tokens), 0, parser.AllowDuplicateMapKey())
	if err == nil {
		return tree, nil
	}
	var syntax yaml.Error
	if !errors.As(err, &syntax) {
		return nil, fail(nil, "the file cannot be parsed")
	}
	return nil, fail(syntax.GetToken(), explain(syntax.GetMessage()))
}

func explain(message string) string {
	switch {
	case strings.Contains(message, "header option"):
		return "a value that starts with | or > needs quotes"
	case strings.Contains(message, "anchor value"):
		return "an anchor needs a value; quote a value that starts with &"
	case strings.Contains(message, "escape"):
		return `unknown escape in double quotes; use single quotes, or write \\ for a backslash`
	case strings.Contains(message, "tab character"), strings.Contains(message, "'\t'"):
		return "a tab cannot indent; use spaces"
	case strings.Contains(message, "not allowed in this context"), strings.Contains(message, "non-map value"):
		return message + ` (check the indentation and the space after ":", and quote a value that holds ": ")`
	}
	if before, _, quotes := strings.Cut(message, `"`); quotes {
		return strings.TrimSpace(before)
	}
	return message
}

func positionOf(file string, at *token.Token) Position {
	if at == nil || at.Position == nil {
		return Position{file, 1, 1}
	}
	return Position{file, max(1, at.Position.Line), max(1, at.Position.Column)}
}

// tooDeep finds nesting that costs only a character or two a level: [[[ and - - -.
func tooDeep(tokens token.Tokens) *token.Token {
	brackets, dashes := 0, 0
	for _, t := range tokens {
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets--
		case token.SequenceEntryType:
			dashes++
		default:
			dashes = 0
		}
		if brackets+dashes > maxDepth {
			return t
		}
	}
	return nil
}

// firstDocument returns the content without comments, directives and document
// markers (the parser drops what follows an empty document), or else the marker
// that has content on both sides of it.
func firstDocument(tokens token.Tokens) (content token.Tokens, second *token.Token) {
	var marker *token.Token
	content, directiveLine := tokens[:0], 0
	for _, t := range tokens {
		switch {
		case t.Type == token.DirectiveType && len(content) == 0:
			directiveLine = t.Position.Line
		case t.Type == token.CommentType, t.Position.Line == directiveLine:
		case t.Type == token.DocumentHeaderType, t.Type == token.DocumentEndType:
			if len(content) > 0 {
				marker = t
			}
		case marker != nil:
			return nil, marker
		default:
			content = append(content, t)
		}
	}
	return content, nil
}
