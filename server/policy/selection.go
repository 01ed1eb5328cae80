package policy

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/internal/content"
)

// inputPath is the start of a reference: input.<group>.<field>.<key>, of which the first
// depth parts are known. It stands for everything below it.
type inputPath struct {
	parts [3]string
	depth int
}

// inputPaths finds what compiled modules can read of the input.
func inputPaths(modules map[string]*ast.Module, program *compiler.Program) []inputPath {
	found := map[inputPath]bool{}
	for file, module := range modules {
		walkInput(module, func(path inputPath) {
			// The compiled rules pass this object around whole, and say which keys matter.
			if file == RulesFile && path == (inputPath{[3]string{"request", "header_lines"}, 2}) {
				for _, header := range program.Headers {
					found[inputPath{[3]string{"request", "header_lines", header}, 3}] = true
				}
			} else {
				found[path] = true
			}
		})
	}
	return slices.Collect(maps.Keys(found))
}

// walkInput visits what a compiled module or rule reads of the input.
func walkInput(node any, visit func(inputPath)) {
	now := ast.NowNanos.Ref()
	ast.WalkRefs(node, func(ref ast.Ref) bool {
		if ref.HasPrefix(ast.InputRootRef) {
			visit(pathOf(ref))
		} else if ref.Equal(now) {
			visit(inputPath{[3]string{"request", "time"}, 2})
		}
		return false
	})
}

func pathOf(ref ast.Ref) inputPath {
	var path inputPath
	for _, term := range ref[1:] {
		part, constant := term.Value.(ast.String)
		if !constant || path.depth == len(path.parts) {
			break
		}
		path.parts[path.depth] = string(part)
		path.depth++
	}
	return path
}

// selection is a part of the input: some fields, and some keys of those that are objects.
type selection []selectedField

type selectedField struct {
	field
	keys *keys
	// groupKey and nameKey are made once, and shared by all inputs.
	groupKey, nameKey *ast.Term
}

func (f field) selected(k *keys) selectedField {
	return selectedField{f, k, ast.StringTerm(f.group), ast.StringTerm(f.name)}
}

// keys says which keys of an object are wanted.
type keys struct {
	all   bool
	named []string         // sorted; those that a module spells out
	zones []*time.Location // for local_time: named, loaded
	edges map[string][]int // for local_time: if set, each zone's clock stays at its last edge

	projection *projection    // for content: if set, the only part that is converted
	finder     *content.Rules // for findings: nil if the policy only seems to read them
}

func (k *keys) wants(name string) bool {
	if k.all {
		return true
	}
	_, found := slices.BinarySearch(k.named, name)
	return found
}

// isUnder reports whether path reads the field, or a part of it.
func (f field) isUnder(path inputPath) bool {
	return (path.depth < 1 || path.parts[0] == f.group) && (path.depth < 2 || f.name == "" || path.parts[1] == f.name)
}

func selectFields(paths []inputPath) (selection, error) {
	var selected selection
	for _, f := range fields() {
		k := &keys{}
		for _, path := range paths {
			if !f.isUnder(path) {
				continue
			}
			if path.depth > 2 {
				k.named = append(k.named, path.parts[2])
			} else {
				k.all = true
			}
		}
		if !k.all && len(k.named) == 0 {
			continue
		}
		if f.name == "local_time" {
			if err := k.loadZones(); err != nil {
				return nil, err
			}
		}
		slices.Sort(k.named)
		selected = append(selected, f.selected(k))
	}
	return selected, nil
}

// loadZones takes "all zones" to mean UTC and those that the policy names.
func (k *keys) loadZones() error {
	if k.all {
		k.named = append(k.named, "UTC")
	}
	slices.Sort(k.named)
	k.named = slices.Compact(k.named)
	for _, name := range k.named {
		zone, err := compiler.LoadZone(name)
		if err != nil {
			return fmt.Errorf("input.request.local_time: %w", err)
		}
		k.zones = append(k.zones, zone)
	}
	return nil
}

// holdClocks lets the clocks move only when a window starts or ends, if nothing but the compiled
// rules reads them. Otherwise each new minute would outdate every cached decision at once.
func (s selection) holdClocks(modules map[string]*ast.Module, program *compiler.Program) {
	others, gather := maps.Clone(modules), ast.MustParseRef(compiler.GatherFunction)
	delete(others, RulesFile)
	paths := inputPaths(others, program)
	for _, module := range others {
		ast.WalkRefs(module, func(ref ast.Ref) bool {
			if ref.Equal(gather) {
				paths = append(paths, inputPath{})
			}
			return false
		})
	}
	for _, f := range s {
		if f.name == "local_time" && !slices.ContainsFunc(paths, f.isUnder) {
			f.keys.edges = program.Edges
		}
	}
}

// repeats reports whether two calls can look the same. Each has its own time, and its own ids in its content.
func (s selection) repeats() bool {
	return !slices.ContainsFunc(s, func(f selectedField) bool { return f.isPerCall() && f.name != "text" })
}

// gather returns the value of each selected field. Both the cache key and the document
// are made from these values and nothing else.
func (s selection) gather(in *Input) []value {
	values := make([]value, len(s))
	for i, f := range s {
		values[i] = f.read(in, f.keys)
	}
	return values
}

// document relies on the fields of a group standing together.
func (s selection) document(c *converter, values []value) (ast.Object, error) {
	var groups [][2]*ast.Term
	members := make([][2]*ast.Term, 0, len(s))
	for i, f := range s {
		term, err := c.termOf(values[i])
		if err != nil {
			return nil, fmt.Errorf("input.%s: %w", f.path(), err)
		}
		if f.name == "" {
			groups = append(groups, ast.Item(f.groupKey, term))
			continue
		}
		if members = append(members, ast.Item(f.nameKey, term)); i+1 == len(s) || s[i+1].group != f.group {
			groups, members = append(groups, ast.Item(f.groupKey, ast.ObjectTerm(members...))), members[:0]
		}
	}
	return ast.NewObject(groups...), nil
}
