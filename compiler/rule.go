// Package compiler turns YAML rules into Rego.
//
// Parsing reports every mistake at its position, and refuses an empty condition in an
// allow rule, which it would widen. Compiling puts the rules' text into literal terms of
// a syntax tree, so that none of it can become code, and gives the same bytes every time.
package compiler

import (
	"cmp"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Effect is what a rule does to a call that it matches.
type Effect string

// The effects.
const (
	Allow Effect = "allow"
	Deny  Effect = "deny"
	// Approve decides nothing. It makes a call that the other rules allow wait for a person.
	Approve Effect = "approve"
)

// CustomRule is the name under which the operators' Rego denies. No rule may take it.
const CustomRule = "sentinel.custom"

// Rule decides the calls that meet all of its conditions.
type Rule struct {
	Name       string
	Priority   int
	Effect     Effect
	Shadow     bool // it only records what it would have done
	Position   yamldoc.Position
	YAML       string      // as it was written, without comments
	Conditions []Condition // in file order; with none, the rule matches every call
	Approvers  Approvers   // of an approve rule
}

// Condition is one test of a call. Its concrete type tells which.
type Condition interface {
	// Source returns where the condition was written.
	Source() Origin
	// String returns the condition on one line, much as it was written.
	String() string
	// emit adds the Rego expressions that all hold exactly when the condition does.
	emit(*body)
}

// Origin is where a condition was written.
type Origin struct {
	Key      string // below `conditions`, such as source_ip.cidr
	Position yamldoc.Position
}

// Source returns o, for the conditions that embed it.
func (o Origin) Source() Origin { return o }

// Rules is a `policies:` list, in file order.
type Rules []Rule

// UnmarshalNode parses and checks a list of rules.
func (r *Rules) UnmarshalNode(list *yamldoc.Node) yamldoc.Problems {
	var problems yamldoc.Problems
	rules := make(Rules, 0, len(list.Items()))
	named := map[string]yamldoc.Position{}
	for _, node := range list.Items() {
		rule, found := parseRule(node)
		problems = append(problems, found...)
		if first, taken := named[rule.Name]; taken {
			problems = append(problems, node.Lookup("name").Problem("the rule at line %d is already named %q", first.Line, rule.Name))
		} else if rule.Name != "" {
			named[rule.Name] = rule.Position
		}
		rules = append(rules, rule)
	}
	*r = rules
	return problems
}

// Schema describes the list.
func (*Rules) Schema() yamldoc.Schema { return yamldoc.SchemaOf([]ruleKeys(nil), nodeShapes()) }

// nodeShapes has the shape of each key that is parsed from its node, and is no list of words.
func nodeShapes() map[string]any {
	return map[string]any{
		"approvers": Approvers{}, "conditions": conditionKeys{}, "source_ip": networkKeys{}, "time": timeKeys{}, "within": "", "outside": "", "timezone": "",
		"claim": map[string][]string(nil), "header": map[string][]string(nil), "data": map[string]fieldTest(nil), "metadata": map[string]fieldTest(nil),
	}
}

// Ordered returns the rules as they are tried: lowest priority first, ties in file order.
func (r Rules) Ordered() Rules {
	ordered := slices.Clone(r)
	slices.SortStableFunc(ordered, func(a, b Rule) int { return cmp.Compare(a.Priority, b.Priority) })
	return ordered
}

// ruleKeys are those of a rule.
type ruleKeys struct {
	Name       string        `yaml:"name"`
	Priority   int           `yaml:"priority"`
	Effect     Effect        `yaml:"effect" enum:"allow,deny,approve"`
	Approvers  *yamldoc.Node `yaml:"approvers"`
	Mode       string        `yaml:"mode" enum:"enforce,shadow"`
	Conditions *yamldoc.Node `yaml:"conditions"`
}

func parseRule(node *yamldoc.Node) (Rule, yamldoc.Problems) {
	var fields ruleKeys
	p := parser{problems: node.Decode(&fields), effect: fields.Effect}
	if kind := node.Kind(); kind == yamldoc.Scalar || kind == yamldoc.List {
		return Rule{}, p.problems
	}
	p.checkName(node, fields.Name)
	if node.Get("effect") == nil {
		p.report(node, "a rule needs an effect: allow, deny or approve")
	}
	approvers := p.parseApprovers(node, fields.Approvers)
	p.parseConditions(fields.Conditions)
	return Rule{
		Name: fields.Name, Priority: fields.Priority, Effect: fields.Effect, Shadow: fields.Mode == "shadow",
		Position: node.Position(), YAML: node.YAML(), Conditions: p.conditions, Approvers: approvers,
	}, p.problems
}

func (p *parser) checkName(rule *yamldoc.Node, name string) {
	if strings.TrimSpace(name) == "" {
		p.report(rule.Lookup("name"), "a rule needs a name, which refusals and records show")
	}
	if name == CustomRule {
		p.report(rule.Lookup("name"), "this name stands for the operators' Rego; choose another")
	}
}
