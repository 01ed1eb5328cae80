package compiler

import (
	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// The words of a quota.
const (
	PeriodDay   = "day"
	PeriodMonth = "month"
	CountCalls  = "calls"
	CountCost   = "cost"
)

// Quota limits the sends and streams that meet all of its conditions, over a calendar period.
type Quota struct {
	Name       string
	Limit      int64
	Period     string
	Count      string
	EachUser   bool
	Position   yamldoc.Position
	Conditions []Condition // they hold as those of a deny rule do
}

// Quotas is a `quotas:` list, in file order.
type Quotas []Quota

// quotaKeys are those of a quota.
type quotaKeys struct {
	Name       string        `yaml:"name"`
	Limit      int           `yaml:"limit"`
	Period     string        `yaml:"period" enum:"day,month"`
	Count      string        `yaml:"count" enum:"calls,cost"`
	Each       string        `yaml:"each" enum:"user"`
	Conditions *yamldoc.Node `yaml:"conditions"`
}

// UnmarshalNode parses and checks a list of quotas.
func (q *Quotas) UnmarshalNode(list *yamldoc.Node) (problems yamldoc.Problems) {
	*q = nil
	named := map[string]yamldoc.Position{}
	for _, node := range list.Items() {
		quota, found := parseQuota(node)
		*q, problems = append(*q, quota), append(problems, found...)
		if first, taken := named[quota.Name]; taken {
			problems = append(problems, node.Lookup("name").Problem("the quota at line %d is already named %q", first.Line, quota.Name))
		} else if quota.Name != "" {
			named[quota.Name] = quota.Position
		}
	}
	return problems
}

// Schema describes the list.
func (*Quotas) Schema() yamldoc.Schema { return yamldoc.SchemaOf([]quotaKeys(nil), nodeShapes()) }

func parseQuota(node *yamldoc.Node) (Quota, yamldoc.Problems) {
	keys := quotaKeys{Count: CountCalls}
	p := parser{problems: node.Decode(&keys), effect: Deny}
	if kind := node.Kind(); kind == yamldoc.Scalar || kind == yamldoc.List {
		return Quota{}, p.problems
	}
	if len(p.problems) == 0 { // or a value that was refused would be reported as missing too
		if keys.Name == "" {
			p.report(node.Lookup("name"), "a quota needs a name, under which its use is stored and shown")
		}
		if keys.Limit < 1 {
			p.report(node.Lookup("limit"), "a quota needs a limit of at least 1; to refuse every call, write a deny rule")
		}
		if keys.Period == "" {
			p.report(node.Lookup("period"), "a quota needs a period: day or month")
		}
	}
	p.parseConditions(keys.Conditions)
	return Quota{
		Name: keys.Name, Limit: int64(keys.Limit), Period: keys.Period, Count: keys.Count, EachUser: keys.Each != "",
		Position: node.Position(), Conditions: p.conditions,
	}, p.problems
}

// AsRules returns deny rules with the same names and conditions, which match the same calls.
func (q Quotas) AsRules() Rules {
	rules := make(Rules, len(q))
	for i, quota := range q {
		rules[i] = Rule{Name: quota.Name, Effect: Deny, Position: quota.Position, Conditions: quota.Conditions}
	}
	return rules
}
