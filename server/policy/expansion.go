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
)

// expanders are the built-ins that make many values of one string, each with an
// estimate of the memory that it takes, from its first two arguments.
func expanders() map[string]func(first, second string) int {
	parses := func(text, _ string) int { return parsedBytes * countAny(text, ",:[{&=") }
	parsesYAML := func(text, _ string) int { return 2 * parsedBytes * countAny(text, ",:[{-?") }
	splits := func(text, separator string) int { return pieceBytes * strings.Count(text, separator) }
	return map[string]func(string, string) int{
		ast.Split.Name: splits, ast.IndexOfN.Name: splits, "strings.split_n": splits,
		ast.RegexSplit.Name: matchBytes, ast.RegexFind.Name: matchBytes, ast.RegexFindAllStringSubmatch.Name: matchBytes,
		ast.JSONUnmarshal.Name: parses, ast.URLQueryDecodeObject.Name: parses,
		ast.YAMLUnmarshal.Name: parsesYAML, ast.YAMLIsValid.Name: parsesYAML,
		ast.JWTDecode.Name: func(token, _ string) int { return valueBytes * len(token) }, // its JSON cannot be counted yet
	}
}

func countAny(text, marks string) (count int) {
	for _, mark := range marks {
		count += strings.Count(text, string(mark))
	}
	return count
}

// matchBytes counts the matches, up to the first that is past the bound.
func matchBytes(pattern, text string) int {
	expression, err := regexp.Compile(pattern)
	if err != nil {
		return 0 // the built-in reports it
	}
	each := 2 * pieceBytes * (1 + expression.NumSubexp())
	return each * len(expression.FindAllStringIndex(text, maxConvertedBytes/each+1))
}

// expands reports whether one of the modules calls an expander.
func expands(modules []*ast.Module) bool {
	known := expanders()
	return slices.ContainsFunc(modules, func(module *ast.Module) (calls bool) {
		ast.WalkExprs(module, func(expr *ast.Expr) bool {
			calls = calls || expr.IsCall() && known[expr.Operator().String()] != nil
			return calls
		})
		return calls
	})
}

// expansionMeter charges for each call of an expander before it runs. It is a tracer,
// which slows an evaluation, and so is only for calls with much content.
type expansionMeter struct {
	converter *converter
	estimates map[string]func(string, string) int
	// paid keeps a loop that repeats one call, and drops each result, from paying again.
	paid map[expansion]bool
}

type expansion struct {
	call          *ast.Expr
	first, second ast.String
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
	estimate := m.estimates[expr.Operator().String()]
	if estimate == nil {
		return
	}
	call := expansion{call: expr}
	call.first, _ = event.Plug(expr.Operand(0)).Value.(ast.String)
	if second := expr.Operand(1); second != nil {
		call.second, _ = event.Plug(second).Value.(ast.String)
	}
	if m.paid[call] {
		return
	}
	m.paid[call] = true
	if err := m.converter.charge(valueBytes + estimate(string(call.first), string(call.second))); err != nil {
		panic(unpaid{err})
	}
}
