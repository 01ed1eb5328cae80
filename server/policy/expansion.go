package policy

import (
	"regexp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

const (
	// pieceBytes is a piece of a string as a term, and in the list that the built-in makes first.
	pieceBytes = valueBytes + 16
	// parsedBytes is what a parser takes for each mark of punctuation.
	parsedBytes = 256
	// sourceBytes is what a compiler takes for each byte of a pattern, a schema or a program.
	sourceBytes, shortSource = 256, 4 << 10
	// plainValueBytes is a value in the form that Go's encoders read, and in what they write.
	plainValueBytes = 32
	// pathBytes is a path that walk makes, beside its levels.
	pathBytes = 2 * valueBytes
)

// operands are the first arguments of a call. One that is no string or collection is nil.
type operands [3]ast.Value

func (o operands) text(i int) string {
	text, _ := o[i].(ast.String)
	return string(text)
}

// expander estimates a built-in's memory from so many of its operands as it reads.
type expander struct {
	reads    int
	estimate func(operands) int
}

// expanders are the built-ins that take many times the memory of their arguments.
// Those that only copy a string, such as lower, are left out.
func expanders() map[string]expander {
	parses := func(o operands) int { return parsedBytes * countAny(o.text(0), ",:[{&=") }
	parsesYAML := func(o operands) int { return 2 * parsedBytes * countAny(o.text(0), ",:[{-?") }
	parsesToken := func(o operands) int { return valueBytes * len(o.text(0)) } // its JSON cannot be counted yet
	splits := func(o operands) int { return pieceBytes * strings.Count(o.text(0), o.text(1)) }
	compiles := func(o operands) int { return compiledBytes(o.text(0)) }
	compilesBoth := func(o operands) int { return compiledBytes(o.text(0)) + compiledBytes(o.text(1)) }
	finds := func(o operands) int { return matchBytes(o.text(0), o.text(1), 2*pieceBytes, 0) }
	encodes := func(o operands) int { return treeBytes(o[0], plainValueBytes, 0) }
	all := map[string]expander{
		ast.RegexReplace.Name: {3, func(o operands) int { return matchBytes(o.text(1), o.text(0), pieceBytes, len(o.text(2))) }},
		ast.Replace.Name:      {3, func(o operands) int { return growth(o.text(0), o.text(1), o.text(2)) }},
		ast.ReplaceN.Name:     {2, growthOfAll},
		ast.YAMLMarshal.Name:  {1, func(o operands) int { return treeBytes(o[0], 4*parsedBytes, levelBytes) }},
		ast.WalkBuiltin.Name:  {1, func(o operands) int { return treeBytes(o[0], pathBytes, levelBytes) }},
		"strings.split_n":     {2, splits},

		ast.JSONMarshalWithOptions.Name: {1, func(o operands) int { return treeBytes(o[0], plainValueBytes, levelBytes) }}, // it may indent
		ast.RenderTemplate.Name:         {2, func(o operands) int { return treeBytes(o[1], plainValueBytes, 0) }},
	}
	add := func(reads int, estimate func(operands) int, builtins ...*ast.Builtin) {
		for _, builtin := range builtins {
			all[builtin.Name] = expander{reads, estimate}
		}
	}
	add(2, splits, ast.Split, ast.IndexOfN)
	add(2, finds, ast.RegexSplit, ast.RegexFind, ast.RegexFindAllStringSubmatch)
	add(1, parses, ast.JSONUnmarshal, ast.URLQueryDecodeObject)
	add(1, parsesYAML, ast.YAMLUnmarshal, ast.YAMLIsValid)
	add(1, parsesToken, ast.JWTDecode)
	add(1, encodes, ast.JSONMarshal, ast.URLQueryEncodeObject)
	add(1, compiles, ast.RegexMatch, ast.RegexIsValid, ast.RegexTemplateMatch, ast.GlobMatch)
	add(1, compiles, ast.GraphQLParseQuery, ast.GraphQLParseSchema, ast.GraphQLSchemaIsValid)
	add(2, compilesBoth, ast.GlobsMatch, ast.GraphQLParse, ast.GraphQLParseAndVerify, ast.GraphQLIsValid, ast.RegoParseModule)
	return all
}

func countAny(text, marks string) (count int) {
	for _, mark := range marks {
		count += strings.Count(text, string(mark))
	}
	return count
}

// compiledBytes leaves out a short source, which a loop would pay for again with each text.
func compiledBytes(source string) int { return sourceBytes * max(len(source)-shortSource, 0) }

// matchBytes charges groupBytes for each group of each match, and moreBytes for each match.
func matchBytes(pattern, text string, groupBytes, moreBytes int) int {
	total := compiledBytes(pattern)
	if total > maxConvertedBytes {
		return total
	}
	expression, err := regexp.Compile(pattern)
	if err != nil {
		return total // the built-in reports it
	}
	each := groupBytes*(1+expression.NumSubexp()) + moreBytes
	// A search for all matches would itself make the list that is to be paid for.
	expression.ReplaceAllStringFunc(text, func(string) string {
		total += each
		return ""
	})
	return total
}

// growth is what a replacement adds to text. A buffer that grows holds that twice.
func growth(text, old, replacement string) int {
	if len(replacement) <= len(old) {
		return 0
	}
	return 2 * (len(replacement) - len(old)) * strings.Count(text, old)
}

func growthOfAll(o operands) (total int) {
	if pairs, ok := o[0].(ast.Object); ok {
		pairs.Foreach(func(old, replacement *ast.Term) {
			pair := operands{old.Value, replacement.Value}
			total += growth(o.text(1), pair.text(0), pair.text(1))
		})
	}
	return total
}

// treeBytes charges each for every value in a collection, and perLevel for each level above that value.
func treeBytes(tree ast.Value, each, perLevel int) (total int) {
	member := func(term *ast.Term) { total += each + treeBytes(term.Value, each+perLevel, perLevel) }
	switch tree := tree.(type) {
	case *ast.Array:
		tree.Foreach(member)
	case ast.Set:
		tree.Foreach(member)
	case ast.Object:
		total += objectBytes
		tree.Foreach(func(_, value *ast.Term) { member(value) })
	}
	return total
}

// appliesTo reports whether the caller's input can affect the memory that expr takes. The zero expander applies to nothing.
func (e expander) appliesTo(expr *ast.Expr) bool {
	read := expr.Operands()[:min(e.reads, len(expr.Operands()))]
	return slices.ContainsFunc(read, func(operand *ast.Term) bool { return !ast.IsConstant(operand.Value) }) && !dropsPaths(expr)
}

// dropsPaths reports whether expr is walk(x, [_, value]), for which OPA makes no paths.
func dropsPaths(expr *ast.Expr) bool {
	if expr.Operand(1) == nil || !expr.Operator().Equal(ast.WalkBuiltin.Ref()) {
		return false
	}
	pair, ok := expr.Operand(1).Value.(*ast.Array)
	if !ok || pair.Len() != 2 {
		return false
	}
	path, ok := pair.Elem(0).Value.(ast.Var)
	return ok && path.IsWildcard()
}

// expands reports whether one of the modules calls an expander.
func expands(modules []*ast.Module) bool {
	known := expanders()
	return slices.ContainsFunc(modules, func(module *ast.Module) (calls bool) {
		ast.WalkExprs(module, func(expr *ast.Expr) bool {
			calls = calls || expr.IsCall() && known[expr.Operator().String()].appliesTo(expr)
			return calls
		})
		return calls
	})
}

// expansionMeter charges for each call of an expander before it runs. It is a tracer,
// which slows an evaluation, and so is only for calls with much content.
type expansionMeter struct {
	converter *converter
	expanders map[string]expander
	// paid keeps a loop that repeats one call, and drops each result, from paying again.
	paid map[expansion]bool
}

type expansion struct {
	call     *ast.Expr
	operands operands
}

// unpaid is the panic with which the meter stops an evaluation: OPA looks at a cancellation only after the built-in.
type unpaid struct{ err error }

func newExpansionMeter(c *converter) *expansionMeter {
	return &expansionMeter{c, expanders(), map[expansion]bool{}}
}

func (*expansionMeter) Enabled() bool               { return true }
func (*expansionMeter) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (m *expansionMeter) TraceEvent(event topdown.Event) {
	expr, ok := event.Node.(*ast.Expr)
	if !ok || event.Op != topdown.EvalOp || !expr.IsCall() {
		return
	}
	builtin := m.expanders[expr.Operator().String()]
	if !builtin.appliesTo(expr) {
		return
	}
	call := expansion{call: expr}
	for i := range builtin.reads {
		switch value := event.Plug(expr.Operand(i)).Value.(type) {
		case ast.String, *ast.Array, ast.Set, ast.Object:
			call.operands[i] = value
		}
	}
	if m.paid[call] {
		return
	}
	m.paid[call] = true
	if err := m.converter.charge(valueBytes + builtin.estimate(call.operands)); err != nil {
		panic(unpaid{err})
	}
}
