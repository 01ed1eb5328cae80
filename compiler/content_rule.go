package compiler

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Action is what a content rule does with what it finds.
type Action string

// The actions. ActionAllow is only for files that cannot be read.
const (
	ActionDeny  Action = "deny"
	ActionMask  Action = "mask"
	ActionFlag  Action = "flag"
	ActionAllow Action = "allow"
)

// ContentRule says what becomes of what detectors find in the calls that meet all of its conditions, and in their answers.
type ContentRule struct {
	Name              string
	Find              []string // detectors and checkers
	Requests, Answers bool
	Action            Action
	UnreadableFiles   Action // for an inline file that is no text
	Shadow            bool
	Position          yamldoc.Position
	YAML              string      // as it was written, without comments
	Conditions        []Condition // they hold as those of a deny rule do

	find []word
}

// ContentRules is a `content_rules:` list, in file order.
type ContentRules []ContentRule

// contentRuleKeys are those of a content rule.
type contentRuleKeys struct {
	Name            string        `yaml:"name"`
	Find            *yamldoc.Node `yaml:"find"`
	In              *yamldoc.Node `yaml:"in"`
	Action          Action        `yaml:"action" enum:"deny,mask,flag"`
	UnreadableFiles Action        `yaml:"unreadable_files" enum:"allow,deny,mask,flag"`
	Mode            string        `yaml:"mode" enum:"enforce,shadow"`
	Conditions      *yamldoc.Node `yaml:"conditions"`
}

// UnmarshalNode parses and checks a list of content rules. Their names are compared once all sources are known.
func (r *ContentRules) UnmarshalNode(list *yamldoc.Node) (problems yamldoc.Problems) {
	*r = nil
	for _, node := range list.Items() {
		rule, found := parseContentRule(node)
		*r, problems = append(*r, rule), append(problems, found...)
	}
	return problems
}

// Schema describes the list.
func (*ContentRules) Schema() yamldoc.Schema {
	return yamldoc.SchemaOf([]contentRuleKeys(nil), nodeShapes())
}

func parseContentRule(node *yamldoc.Node) (ContentRule, yamldoc.Problems) {
	var keys contentRuleKeys
	p := parser{problems: node.Decode(&keys), effect: Deny}
	if kind := node.Kind(); kind == yamldoc.Scalar || kind == yamldoc.List {
		return ContentRule{}, p.problems
	}
	p.checkName(node, keys.Name)
	if node.Get("action") == nil {
		p.report(node, "a content rule needs an action: deny, mask or flag")
	}
	rule := ContentRule{
		Name: keys.Name, Action: keys.Action, UnreadableFiles: keys.UnreadableFiles, Shadow: keys.Mode == "shadow",
		Position: node.Position(), YAML: node.YAML(),
	}
	if rule.UnreadableFiles == "" {
		rule.UnreadableFiles = rule.Action
	}
	if len(keys.Find.Items()) == 0 {
		p.report(node.Lookup("find"), "a content rule needs something to find, such as `find: [payment_card, secret]`")
	}
	for _, item := range keys.Find.Items() {
		var name string
		if p.decode(item, &name) {
			rule.Find, rule.find = append(rule.Find, name), append(rule.find, word{name, item.Detached()})
		}
	}
	rule.Requests, rule.Answers = p.parseDirections(keys.In)
	p.parseConditions(keys.Conditions)
	rule.Conditions = p.conditions
	return rule, p.problems
}

func (p *parser) parseDirections(node *yamldoc.Node) (requests, answers bool) {
	if node == nil {
		return true, true
	}
	if len(node.Items()) == 0 {
		p.report(node, "the rule would look nowhere; write requests, answers or both, or remove the key")
	}
	for _, item := range node.Items() {
		switch item.Text() {
		case "requests":
			requests = true
		case "answers":
			answers = true
		default:
			p.report(item, "expected requests or answers%s", yamldoc.Suggest(item.Text(), []string{"requests", "answers"}))
		}
	}
	return requests, answers
}

// In lists where the rule looks: in requests, in answers, or in both.
func (r ContentRule) In() (directions []string) {
	if r.Requests {
		directions = append(directions, "requests")
	}
	if r.Answers {
		directions = append(directions, "answers")
	}
	return directions
}

// Withholds reports whether the rule can keep anything from passing as it is.
func (r ContentRule) Withholds() bool {
	return !r.Shadow && (r.Action != ActionFlag || r.UnreadableFiles == ActionDeny || r.UnreadableFiles == ActionMask)
}

// AsRules returns deny rules with the same names and conditions, which match the same calls.
func (r ContentRules) AsRules() Rules {
	rules := make(Rules, len(r))
	for i, rule := range r {
		rules[i] = Rule{Name: rule.Name, Effect: Deny, Shadow: rule.Shadow, Position: rule.Position, YAML: rule.YAML, Conditions: rule.Conditions}
	}
	return rules
}

// UnknownDetectors reports each name in a `find` that is not among known.
func (r ContentRules) UnknownDetectors(known []string) (problems yamldoc.Problems) {
	for _, rule := range r {
		for _, name := range rule.find {
			if slices.Contains(known, name.text) {
				continue
			}
			hint := yamldoc.Suggest(name.text, known)
			if hint == "" {
				hint = "; define it under `detectors` or security.checkers"
			}
			problems = append(problems, name.node.Problem("no detector or checker is named %q%s", name.text, hint))
		}
	}
	return problems
}

// term is what sentinel.screening is told of a content rule.
func (r ContentRule) term(rank int) *ast.Term {
	return ast.ObjectTerm(
		item("rank", ast.IntNumberTerm(rank)), item("name", stringTerm(r.Name)), item("shadow", ast.BooleanTerm(r.Shadow)),
		item("find", ast.SetTerm(stringTerms(r.Find)...)), item("directions", ast.SetTerm(stringTerms(r.In())...)),
		item("action", stringTerm(string(r.Action))), item("unreadable_files", stringTerm(string(r.UnreadableFiles))),
	)
}
