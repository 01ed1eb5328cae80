package yamldoc

import (
	"fmt"
	"strconv"
	"strings"
)

// Kind is the shape of a node.
type Kind int

// The shapes. Null is a key with nothing after it, `null` or `~`.
const (
	Null Kind = iota
	Scalar
	List
	Map
)

// Node is a value in a file, with aliases, merges and variables resolved.
// It is read-only. A nil Node reads as a null with no position.
type Node struct {
	kind     Kind
	position Position
	text     string
	quoted   bool // or marked as text in another way
	items    []*Node
	entries  []Entry

	parent *Node
	key    string // its name in a parent map
	index  int    // its place in a parent list

	variables []variable // what the environment and files put into text
	unset     []string   // the variables that it lacks, under Options.AllowUnset
	reported  bool       // Parse has said why this value is unusable
}

// Entry is a key of a map and its value.
type Entry struct{ Key, Value *Node }

// Kind returns the node's shape.
func (n *Node) Kind() Kind {
	if n == nil {
		return Null
	}
	return n.kind
}

// Text returns a scalar as it was written, without quotes, and "" for other nodes.
func (n *Node) Text() string {
	if n == nil {
		return ""
	}
	return n.text
}

// Unset names the variables that a scalar needs and that are not set, and as ${file:PATH} the files that cannot be read.
func (n *Node) Unset() []string { return n.unset }

// Items returns a list's elements. A null has none, and any other node is a list of one.
func (n *Node) Items() []*Node {
	switch n.Kind() {
	case Null:
		return nil
	case List:
		return n.items
	default:
		return []*Node{n}
	}
}

// Entries returns a map's entries in file order, merged ones last.
func (n *Node) Entries() []Entry {
	if n == nil {
		return nil
	}
	return n.entries
}

// Get returns the value of a map's key, or nil.
func (n *Node) Get(key string) *Node {
	for _, entry := range n.Entries() {
		if entry.Key.text == key {
			return entry.Value
		}
	}
	return nil
}

// Lookup follows keys (strings) and indexes (ints) as far as they exist, so that
// a problem with an absent value is reported at its nearest ancestor.
func (n *Node) Lookup(path ...any) *Node {
	for _, step := range path {
		var next *Node
		switch step := step.(type) {
		case string:
			next = n.Get(step)
		case int:
			if items := n.Items(); step >= 0 && step < len(items) {
				next = items[step]
			}
		}
		if next == nil {
			break
		}
		n = next
	}
	return n
}

// Position returns where the node starts; for a map, list or null under a key, where the key does.
func (n *Node) Position() Position {
	if n == nil {
		return Position{}
	}
	return n.position
}

// Path names the node from the root, like agents[0].url.
func (n *Node) Path() string {
	switch {
	case n == nil || n.parent == nil:
		return ""
	case n.parent.kind == List:
		return n.parent.Path() + "[" + strconv.Itoa(n.index) + "]"
	default:
		return strings.TrimPrefix(n.parent.Path()+"."+showKey(n.key), ".")
	}
}

// Problem describes something wrong with the node. Where an argument repeats what
// the environment put into the node, the variable's name is shown in its place.
func (n *Node) Problem(format string, args ...any) Problem {
	for _, item := range n.Items() {
		args = conceal(args, item.variables)
	}
	return Problem{Position: n.Position(), Path: n.Path(), Message: fmt.Sprintf(format, args...)}
}

// Detached returns a scalar that still knows its place, and does not keep the rest of its document in memory.
func (n *Node) Detached() *Node {
	if n == nil {
		return nil
	}
	alone := *n
	alone.items, alone.entries, alone.parent = nil, nil, n.parent.Detached()
	return &alone
}

// showKey cuts a key where a value may have run into it, as in {secret:abc}.
func showKey(key string) string {
	if end := strings.IndexAny(key, ":= \t\n"); end >= 0 && end < len(key)-1 {
		return key[:end] + "…"
	}
	return key
}
