package compiler

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Approvers are who may approve a call: a member of one of the teams, or one of the users.
type Approvers struct {
	Teams []string `yaml:"team" json:"teams,omitempty"`
	Users []string `yaml:"user" json:"users,omitempty"`
}

// String returns the approvers on one line, much as they were written.
func (a Approvers) String() string {
	teams, users := Origin{Key: "team"}.listing(a.Teams), Origin{Key: "user"}.listing(a.Users)
	switch {
	case len(a.Users) == 0:
		return teams
	case len(a.Teams) == 0:
		return users
	default:
		return teams + ", " + users
	}
}

func (p *parser) parseApprovers(rule, node *yamldoc.Node) (approvers Approvers) {
	switch {
	case p.effect != Approve:
		if node != nil && p.effect != "" {
			p.report(node, "only a rule with `effect: approve` has approvers")
		}
	case node == nil:
		p.report(rule, "an approve rule needs approvers, such as `approvers: {team: [finance-leads]}`")
	case !p.decode(node, &approvers):
	case len(approvers.Teams)+len(approvers.Users) == 0:
		p.report(node, "nobody could approve; name a team or a user")
	case slices.Contains(approvers.Teams, "") || slices.Contains(approvers.Users, ""):
		p.report(node, "an approver's name is empty; fill it in or remove it")
	}
	return approvers
}

// reading is the effect under which a rule's conditions are read. An approve rule reads as a deny, so that doubt counts against the caller.
func (e Effect) reading() Effect {
	if e == Allow {
		return Allow
	}
	return Deny
}

// withImplied returns the rule's conditions and those that are implied: an approve rule that names no method is for sends.
func (r Rule) withImplied() []Condition {
	if r.Effect != Approve || slices.ContainsFunc(r.Conditions, func(c Condition) bool { _, is := c.(Method); return is }) {
		return r.Conditions
	}
	return append(slices.Clip(r.Conditions), Method{Origin{"method", r.Position}, []string{"message/send", "message/stream"}})
}

// gateTerm is what sentinel.approval is told of an approve rule.
func (r Rule) gateTerm(rank int) *ast.Term {
	return ast.ObjectTerm(
		item("rank", ast.IntNumberTerm(rank)), item("name", stringTerm(r.Name)), item("shadow", ast.BooleanTerm(r.Shadow)),
		item("teams", ast.ArrayTerm(stringTerms(r.Approvers.Teams)...)), item("users", ast.ArrayTerm(stringTerms(r.Approvers.Users)...)),
	)
}
