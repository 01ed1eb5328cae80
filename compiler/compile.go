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

// GatherFunction is the one part of the compiled rules that gives a piece of the input away.
const GatherFunction = "data.sentinel.rules._gather"

// Options are what compiling needs besides the rules.
type Options struct {
	// DefaultEffect decides a call that no rule matches.
	DefaultEffect Effect
	// Method turns any spelling of a method into the one that calls are judged under.
	Method func(name string) string
	// Quotas are compiled beside the rules.
	Quotas Quotas
}

// Program is the compiled form of a list of rules.
type Program struct {
	// Rego is the package sentinel.rules. Its function first_match(method) gives
	// [rank, name, effect] of the deciding rule; the default effect has the name "".
	// trial_match(method) counts the rules of the set shadow_names too. If adds_to_allow is true,
	// gates(method) and screens(method) give the approve rules and the content rules that match,
	// and quotas(method) the names of the quotas that do.
	Rego []byte
	// Headers and Zones are the only keys of input.request.header_lines and
	// input.request.local_time on which the result depends.
	Headers, Zones []string
	// Edges are, by zone, the minutes of the day at which a window starts or ends, sorted.
	// From one to the next, or to midnight, the clock does not change the result.
	Edges map[string][]int

	// starts has where each rule starts in Rego, by rank, and then where the last one ends.
	starts []int
}

// Rule returns the Rego of the rule with a rank. The content rules come after all others.
func (p *Program) Rule(rank int) string {
	return string(bytes.TrimSpace(p.Rego[p.starts[rank]:p.starts[rank+1]]))
}

// module collects what the rules need from the package around them.
type module struct {
	options         Options
	format          format.Opts
	facts           map[fact]bool
	claims          map[string]bool
	zones           map[string]bool
	edges           map[string][]int // by zone
	headers         map[string]bool
	expectedHeaders map[string]bool
	prefixLengths   map[string][]int // by header
	suffixLengths   map[string][]int
	content         map[string]*ast.Expr // what makes each condition on the message hold, by its id
	fields          map[string]Field     // by key
	usesOr          bool
}

func newModule(options Options) *module {
	return &module{
		options: options,
		format:  format.Opts{RegoVersion: ast.RegoV1, Capabilities: ast.CapabilitiesForThisVersion()},
		facts:   map[fact]bool{}, claims: map[string]bool{}, zones: map[string]bool{}, edges: map[string][]int{},
		headers: map[string]bool{}, expectedHeaders: map[string]bool{}, prefixLengths: map[string][]int{}, suffixLengths: map[string][]int{},
		content: map[string]*ast.Expr{}, fields: map[string]Field{},
	}
}

// Compile turns rules into a Rego module that builds on the hand-written ones.
func Compile(rules Rules, options Options) (*Program, error) {
	return CompileWithContent(rules, nil, options)
}

// CompileWithContent is Compile for a policy that may have content rules.
func CompileWithContent(rules Rules, content ContentRules, options Options) (*Program, error) {
	if options.DefaultEffect != Allow && options.DefaultEffect != Deny {
		return nil, fmt.Errorf("the default effect is %q, not allow or deny", options.DefaultEffect)
	}
	m := newModule(options)
	var compiled bytes.Buffer
	var shadows []string
	gates, enforced, tiers, tierEnd, starts := 0, 0, 0, 0, []int{0}
	for rank, rule := range rules.Ordered() {
		set, result := "_shadows", ast.ArrayTerm(ast.IntNumberTerm(rank), stringTerm(rule.Name), stringTerm(string(rule.Effect)))
		switch {
		case rule.Effect == Approve:
			set, result, gates = "_gates", rule.gateTerm(rank), gates+1
		case rule.Shadow:
			shadows = append(shadows, rule.Name)
		default:
			if enforced == tierEnd {
				tiers, tierEnd = tiers+1, max(firstTierEnd, tierEnd*tierGrowth)
			}
			set, enforced = fmt.Sprintf("_tier_%d", tiers), enforced+1
		}
		if err := m.writeRule(&compiled, set, result, rule.Effect, rule.withImplied()...); err != nil {
			return nil, fmt.Errorf("%s: rule %q: %w", rule.Position, rule.Name, err)
		}
		starts = append(starts, compiled.Len())
	}
	for rank, rule := range content {
		if err := m.writeRule(&compiled, "_screens", rule.term(rank), Deny, rule.Conditions...); err != nil {
			return nil, fmt.Errorf("%s: rule %q: %w", rule.Position, rule.Name, err)
		}
		starts = append(starts, compiled.Len())
	}
	for _, quota := range options.Quotas {
		if err := m.writeRule(&compiled, "_quotas", stringTerm(quota.Name), Deny, quota.Conditions...); err != nil {
			return nil, fmt.Errorf("%s: quota %q: %w", quota.Position, quota.Name, err)
		}
	}
	if err := m.print(&compiled, constantRule("shadow_names", ast.SetTerm(stringTerms(shadows)...))); err != nil {
		return nil, err
	}
	entries := entryPoints(len(rules), options.DefaultEffect, tiers, len(shadows) > 0) +
		"\n# Whether there are approve rules, content rules or quotas. All that match count, whatever their rank.\n" +
		fmt.Sprintf("adds_to_allow := %t\n\n", gates+len(content)+len(options.Quotas) > 0) +
		allMatches("gates", gates > 0) + "\n" + allMatches("screens", len(content) > 0) + "\n" + allMatches("quotas", len(options.Quotas) > 0)
	text, err := m.assemble("rules", entries, compiled.Bytes())
	for i := range starts {
		starts[i] += len(text) - compiled.Len()
	}
	return &Program{Rego: text, Headers: sortedKeys(m.headers), Zones: sortedKeys(m.zones), Edges: m.edges, starts: starts}, err
}

// allMatches returns a function that gives the whole of the set whose name is its own behind an underscore.
func allMatches(name string, hasRules bool) string {
	if !hasRules {
		return name + "(_) := set()\n"
	}
	return fmt.Sprintf(`%s(method) := matches if {
	gathered := _gather(method)
	matches := _%[1]s with data.sentinel.facts as gathered
}
`, name)
}

// CompileConditions returns the package sentinel.conditions, in which each condition stands alone.
// Its function holding(method) gives the ConditionID of all that hold.
func CompileConditions(rules Rules, options Options) ([]byte, error) {
	m := newModule(options)
	var compiled bytes.Buffer
	for rank, rule := range rules.Ordered() {
		for i, condition := range rule.Conditions {
			if err := m.writeRule(&compiled, "_holding", stringTerm(ConditionID(rank, i)), rule.Effect, condition); err != nil {
				return nil, fmt.Errorf("%s: rule %q: %w", rule.Position, rule.Name, err)
			}
		}
	}
	return m.assemble("conditions", allMatches("holding", compiled.Len() > 0), compiled.Bytes())
}

// CompileForNotifications returns sentinel.conditions for the rules on answers, less their conditions on the message, which
// is gone by then. Its set answer_rules pairs each rule with the ConditionID of each condition that is left.
func CompileForNotifications(content ContentRules, options Options) (*Program, error) {
	m := newModule(options)
	var compiled bytes.Buffer
	var pairs []*ast.Term
	for rank, rule := range content {
		if !rule.Answers {
			continue
		}
		var ids []string
		for i, condition := range rule.Conditions {
			switch condition.(type) {
			case Part, Field:
				continue
			}
			ids = append(ids, ConditionID(rank, i))
			if err := m.writeRule(&compiled, "_holding", stringTerm(ConditionID(rank, i)), Deny, condition); err != nil {
				return nil, fmt.Errorf("%s: rule %q: %w", rule.Position, rule.Name, err)
			}
		}
		pairs = append(pairs, ast.ArrayTerm(rule.term(rank), ast.SetTerm(stringTerms(ids)...)))
	}
	entry := allMatches("holding", compiled.Len() > 0)
	if err := m.print(&compiled, constantRule("answer_rules", ast.SetTerm(pairs...))); err != nil {
		return nil, err
	}
	text, err := m.assemble("conditions", entry, compiled.Bytes())
	return &Program{Rego: text, Headers: sortedKeys(m.headers), Zones: sortedKeys(m.zones), Edges: m.edges}, err
}

// ConditionID names a condition by its rule's place among the ordered rules, and its own in the rule.
func ConditionID(rank, index int) string { return fmt.Sprintf("%d.%d", rank, index) }

// writeRule writes a rule that adds element to set when the conditions hold.
func (m *module) writeRule(out *bytes.Buffer, set string, element *ast.Term, effect Effect, conditions ...Condition) error {
	b := body{module: m, effect: effect.reading(), paths: 1}
	for _, condition := range conditions {
		condition.emit(&b)
	}
	return m.print(out, containsRule(refTerm(set), element, b.exprs...), b.notes...)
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

// assemble puts a package together from its entry points, the facts in use and the compiled rules.
func (m *module) assemble(name, entries string, compiled []byte) ([]byte, error) {
	var imports []string
	if len(m.facts) > 0 {
		imports = append(imports, "import data.sentinel.facts\n")
	}
	m.facts[methodName] = true
	var gathered strings.Builder
	for _, name := range sortedKeys(m.facts) {
		definition, uses := m.definition(name)
		fmt.Fprintf(&gathered, "\t%q: %s,\n", name, definition)
		if uses != "" {
			imports = append(imports, "import data.sentinel."+uses+"\n")
		}
	}
	if m.usesOr {
		imports = append(imports, "import future.keywords.or\n")
	}

	var out bytes.Buffer
	fmt.Fprintf(&out, "# Compiled by Sentinel from YAML rules. Change those, not this file.\npackage sentinel.%s\n\n", name)
	if len(imports) > 0 {
		out.WriteString(strings.Join(sortedSet(imports), "") + "\n")
	}
	fmt.Fprintf(&out, "%s\n_gather(method) := {\n%s}\n", entries, &gathered)
	for _, rule := range m.factRules() {
		if err := m.print(&out, rule); err != nil {
			return nil, err
		}
	}
	return append(out.Bytes(), compiled...), nil
}

// entryPoints returns the start of sentinel.rules, which holds no text of the rules.
func entryPoints(ruleCount int, defaultEffect Effect, tiers int, shadows bool) string {
	trial := "first_match(method)"
	if shadows {
		trial = `min(shadows | {first_match(method)}) if {
	gathered := _gather(method)
	shadows := _shadows with data.sentinel.facts as gathered
}`
	}
	var out strings.Builder
	fmt.Fprintf(&out, `# The [rank, name, effect] of the matching rule with the lowest rank.
first_match(method) := rule if {
	gathered := _gather(method)
	rule := _first with data.sentinel.facts as gathered
}

# The same if the shadow rules were enforced.
trial_match(method) := %s

default _first := [%d, "", %q]
`, trial, ruleCount, defaultEffect)
	for tier := 1; tier <= tiers; tier++ {
		if tier == 1 {
			out.WriteString("\n_first")
		} else {
			out.WriteString(" else")
		}
		fmt.Fprintf(&out, " := rule if {\n\trule := min(_tier_%d)\n}", tier)
	}
	if tiers > 0 {
		out.WriteByte('\n')
	}
	return out.String()
}
