package compiler

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/format"
)

// OPA evaluates every matching rule of a set, where only the first counts. So the rules are
// cut into tiers of growing size, and a tier is consulted only if none before it matched.
const (
	firstTierEnd = 16
	tierGrowth   = 32
)

// Options are what compiling needs besides the rules.
type Options struct {
	// DefaultEffect decides a call that no rule matches.
	DefaultEffect Effect
	// Method turns any spelling of a method into the one that calls are judged under.
	Method func(name string) string
}

// Program is the compiled form of a list of rules.
type Program struct {
	// Rego is the package sentinel.rules. Its function first_match(method) gives
	// [rank, name, effect] of the deciding rule; the default effect has the name "".
	Rego []byte
	// Headers and Zones are the only keys of input.request.header_lines and
	// input.request.local_time on which the result depends.
	Headers, Zones []string
}

// module collects what the rules need from the package around them.
type module struct {
	options         Options
	format          format.Opts
	facts           map[fact]bool
	claims          map[string]bool
	zones           map[string]bool
	headers         map[string]bool
	expectedHeaders map[string]bool
	affixLengths    map[string][]int // by header; negative for a suffix
	usesOr          bool
	tiers           int
}

// Compile turns rules into a Rego module that builds on the hand-written ones.
func Compile(rules Rules, options Options) (*Program, error) {
	if options.DefaultEffect != Allow && options.DefaultEffect != Deny {
		return nil, fmt.Errorf("the default effect is %q, not allow or deny", options.DefaultEffect)
	}
	m := &module{
		options: options,
		format:  format.Opts{RegoVersion: ast.RegoV1, Capabilities: ast.CapabilitiesForThisVersion()},
		facts:   map[fact]bool{}, claims: map[string]bool{}, zones: map[string]bool{},
		headers: map[string]bool{}, expectedHeaders: map[string]bool{}, affixLengths: map[string][]int{},
	}
	var compiled, out bytes.Buffer
	tierEnd := 0
	for rank, rule := range rules.Ordered() {
		if rank == tierEnd {
			m.tiers, tierEnd = m.tiers+1, max(firstTierEnd, tierEnd*tierGrowth)
		}
		if err := m.writeRule(&compiled, rank, rule); err != nil {
			return nil, fmt.Errorf("%s: rule %q: %w", rule.Position, rule.Name, err)
		}
	}
	m.writeFrame(&out, len(rules))
	for _, rule := range m.factRules() {
		if err := m.print(&out, rule); err != nil {
			return nil, err
		}
	}
	out.Write(compiled.Bytes())
	return &Program{Rego: out.Bytes(), Headers: sortedKeys(m.headers), Zones: sortedKeys(m.zones)}, nil
}

func (m *module) writeRule(out *bytes.Buffer, rank int, rule Rule) error {
	b := body{module: m, effect: rule.Effect, paths: 1}
	for _, condition := range rule.Conditions {
		condition.emit(&b)
	}
	result := ast.ArrayTerm(ast.IntNumberTerm(rank), stringTerm(rule.Name), stringTerm(string(rule.Effect)))
	return m.print(out, containsRule(refTerm(fmt.Sprintf("_tier_%d", m.tiers)), result, b.exprs...), b.notes...)
}

func (m *module) print(out *bytes.Buffer, rule *ast.Rule, comments ...string) error {
	text, err := format.AstWithOpts(rule, m.format)
	if err != nil {
		return fmt.Errorf("format Rego: %w", err)
	}
	out.WriteByte('\n')
	for _, comment := range comments {
		out.WriteString("# " + comment + "\n")
	}
	out.Write(bytes.TrimRight(text, "\n"))
	out.WriteByte('\n')
	return nil
}

// writeFrame writes the start of the module, which holds no text of the rules.
func (m *module) writeFrame(out *bytes.Buffer, ruleCount int) {
	var imports []string
	if len(m.facts) > 0 {
		imports = append(imports, "import data.sentinel.facts\n")
	}
	m.facts[methodName] = true
	var gathered strings.Builder
	for _, name := range sortedKeys(m.facts) {
		definition, uses := name.definition()
		fmt.Fprintf(&gathered, "\t\t%q: %s,\n", name, definition)
		if uses != "" {
			imports = append(imports, "import data.sentinel."+uses+"\n")
		}
	}
	if m.usesOr {
		imports = append(imports, "import future.keywords.or\n")
	}

	out.WriteString("# Compiled by Sentinel from YAML rules. Change those, not this file.\npackage sentinel.rules\n\n")
	if len(imports) > 0 {
		out.WriteString(strings.Join(sortedSet(imports), "") + "\n")
	}
	fmt.Fprintf(out, `# The [rank, name, effect] of the matching rule with the lowest rank.
first_match(method) := rule if {
	gathered := {
%s	}

	rule := _first with data.sentinel.facts as gathered
}

default _first := [%d, "", %q]
`, &gathered, ruleCount, m.options.DefaultEffect)
	for tier := 1; tier <= m.tiers; tier++ {
		if tier == 1 {
			out.WriteString("\n_first")
		} else {
			out.WriteString(" else")
		}
		fmt.Fprintf(out, " := rule if {\n\trule := min(_tier_%d)\n}", tier)
	}
	if m.tiers > 0 {
		out.WriteByte('\n')
	}
}
