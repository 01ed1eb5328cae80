package yamldoc

import (
	"errors"
	"strings"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

// maxAliasedNodes bounds what aliases can multiply a file into.
const maxAliasedNodes = 2_000_000

// Options says how a file is read.
type Options struct {
	// LookupEnv resolves ${NAME} in values. When it is nil they stay as text.
	LookupEnv func(string) (string, bool)
	// ReadFiles, beside LookupEnv, resolves ${file:PATH} too. A relative path starts at the document's directory.
	ReadFiles bool
	// AllowUnset makes a variable that is not set, or a file that cannot be read, no problem.
	// Decode skips its value, and Node.Unset names it.
	AllowUnset bool
}

// Parse reads one YAML document; an empty file is an empty map. The error is Problems.
// When the syntax is sound (a repeated key, an unset variable) the tree comes
// with the error, so that the caller can go on and report everything at once.
func Parse(file string, src []byte, opts Options) (*Node, error) {
	from := sources{lookupEnv: opts.LookupEnv}
	if opts.ReadFiles {
		from.readFile = func(path string) (string, error) { return readValue(besideFile(file, path)) }
	}
	return parse(file, src, from, opts.AllowUnset)
}

func parse(file string, src []byte, from sources, allowUnset bool) (*Node, error) {
	text, problems := toText(file, src)
	if problems != nil {
		return nil, problems
	}
	tree, problems := parseSyntax(file, text)
	if problems != nil {
		return nil, problems
	}
	b := builder{file: file, sources: from, allowUnset: allowUnset, anchors: map[string]anchor{}}
	root := &Node{position: Position{file, 1, 1}}
	for _, doc := range tree.Docs {
		if doc.Body != nil {
			b.fill(root, doc.Body)
		}
	}
	if b.aliased > maxAliasedNodes {
		return nil, b.problems.Err()
	}
	if root.kind == Null {
		root.kind = Map
	}
	return root, b.problems.Err()
}

// builder turns the parser's tree into Nodes.
type builder struct {
	sources
	file       string
	allowUnset bool
	anchors    map[string]anchor
	written    int // nodes in the file so far
	aliased    int // nodes that aliases have added to them
	problems   Problems
}

type anchor struct {
	node *Node
	size int
}

func (b *builder) report(n *Node, format string, args ...any) {
	n.reported = true
	b.problems = append(b.problems, n.Problem(format, args...))
}

// fill gives n, which already knows its parent, the content of from.
func (b *builder) fill(n *Node, from ast.Node) {
	b.written++
	switch from := from.(type) {
	case nil, *ast.NullNode:
	case *ast.MappingNode:
		b.fillMap(n, from.Values)
	case *ast.MappingValueNode:
		b.fillMap(n, []*ast.MappingValueNode{from})
	case *ast.SequenceNode:
		n.kind, n.items = List, make([]*Node, len(from.Values))
		for i, value := range from.Values {
			n.items[i] = &Node{parent: n, index: i, position: b.startOf(value)}
			b.fill(n.items[i], value)
		}
	case *ast.AnchorNode:
		before := b.written + b.aliased
		b.fill(n, from.Value)
		if n.kind == Null && !n.reported {
			b.report(n, "an anchor needs a value; quote a value that starts with &")
		}
		b.anchors[from.Name.GetToken().Value] = anchor{n, b.written + b.aliased - before}
	case *ast.AliasNode:
		b.fillAlias(n, from)
	case *ast.TagNode:
		if from.Start.Value != "!!str" {
			n.position = b.startOf(from)
			b.report(n, "YAML tags are not supported; quote a value that starts with !")
			return
		}
		b.fill(n, from.Value)
		n.quoted = true
	case *ast.LiteralNode:
		b.fillScalar(n, from, from.Value.Value)
		n.quoted = true
	default:
		written := from.GetToken()
		b.fillScalar(n, from, written.Value)
		n.quoted = written.Type == token.SingleQuoteType || written.Type == token.DoubleQuoteType
	}
}

func (b *builder) startOf(n ast.Node) Position {
	if m, ok := n.(*ast.MappingNode); ok && !m.IsFlowStyle && len(m.Values) > 0 {
		n = m.Values[0].Key
	}
	return positionOf(b.file, n.GetToken())
}

func (b *builder) fillScalar(n *Node, from ast.Node, text string) {
	text = unmask(text)
	n.kind, n.text, n.position = Scalar, text, b.startOf(from)
	if b.lookupEnv == nil || !strings.Contains(text, "${") {
		return
	}
	expanded, variables, errs := b.expand(text)
	for _, err := range errs {
		if unset, is := errors.AsType[unsetError](err); is && b.allowUnset {
			n.reported, n.unset = true, append(n.unset, unset.name)
		} else {
			b.report(n, "%v", err)
		}
	}
	if errs == nil {
		n.text, n.variables = expanded, variables
	}
}

// fillAlias shares the anchor's children, so an alias costs no memory until it is decoded.
func (b *builder) fillAlias(n *Node, from *ast.AliasNode) {
	n.position = b.startOf(from)
	target, ok := b.anchors[from.Value.GetToken().Value]
	if !ok {
		b.report(n, "this alias names no anchor above it; quote a value that starts with *")
		return
	}
	if b.aliased > maxAliasedNodes {
		return
	}
	if b.aliased += target.size; b.aliased > maxAliasedNodes {
		b.report(n, "aliases expand to more than %d values", maxAliasedNodes)
		return
	}
	t := target.node
	n.kind, n.text, n.items, n.entries = t.kind, t.text, t.items, t.entries
	n.quoted, n.variables, n.unset, n.reported = t.quoted, t.variables, t.unset, t.reported
}

func (b *builder) fillMap(n *Node, pairs []*ast.MappingValueNode) {
	n.kind, n.entries = Map, make([]Entry, 0, len(pairs))
	lines := make(map[string]int, len(pairs))
	var merged []*Node
	for _, pair := range pairs {
		name, ok := keyText(pair.Key)
		key := &Node{kind: Scalar, text: name, position: b.startOf(pair.Key), parent: n, key: name}
		if !ok {
			b.report(key, "a key must be plain text")
			continue
		}
		value := &Node{position: key.position, parent: n, key: name}
		b.fill(value, pair.Value)
		if line, repeated := lines[name]; repeated {
			b.report(key, "this key is already set on line %d", line)
			continue
		}
		lines[name] = key.position.Line
		if pair.Key.IsMergeKey() {
			merged = value.Items()
		} else {
			n.entries = append(n.entries, Entry{key, value})
		}
	}
	for _, source := range merged {
		if source.kind != Map && !source.reported {
			b.report(source, "only maps can be merged with <<")
		}
		for _, entry := range source.entries {
			if _, set := lines[entry.Key.text]; !set {
				lines[entry.Key.text] = entry.Key.position.Line
				n.entries = append(n.entries, entry)
			}
		}
	}
}

func keyText(key ast.Node) (string, bool) {
	switch key := key.(type) {
	case *ast.MappingKeyNode:
		return keyText(key.Value)
	case *ast.AnchorNode, *ast.AliasNode, *ast.TagNode, *ast.LiteralNode:
		return "", false
	case ast.ScalarNode:
		return unmask(key.GetToken().Value), true
	default:
		return "", false
	}
}
