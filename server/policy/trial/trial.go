// Package trial tries a described call on a policy, and explains the answer.
//
// The answer is the engine's own, so it is the one that the gateway would give. Nothing is
// forwarded, counted or recorded.
package trial

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// Result is a decision and the reasons for it.
type Result struct {
	policy.Decision
	// Position is that of the deciding YAML rule.
	Position yamldoc.Position `json:"position,omitzero"`
	// Error says why the evaluation failed, which denies.
	Error string `json:"error,omitempty"`
	// Earlier holds the rules that were tried before the decision, in order.
	Earlier  []Miss `json:"earlier"`
	Revision string `json:"revision"`
	// Input is the document that Rego saw.
	Input any `json:"input"`
}

// Miss is a rule that did not match.
type Miss struct {
	Rule     string           `json:"rule"`
	Position yamldoc.Position `json:"position"`
	// As is set when a send was judged as another method, for its push config.
	As     string      `json:"as,omitempty"`
	Failed []Condition `json:"failed"`
}

// Condition is one that does not hold.
type Condition struct {
	Text     string           `json:"condition"`
	Position yamldoc.Position `json:"position"`
}

// Run decides a request to one of agents. The error is about the request, not the decision.
func Run(ctx context.Context, engine *policy.Engine, agents []config.Agent, request *Request) (*Result, error) {
	in, err := request.Input(agents, time.Now())
	if err == nil {
		err = request.CheckVersions(ctx, engine, agents, in)
	}
	if err != nil {
		return nil, err
	}
	result := &Result{Revision: engine.Revision(), Earlier: []Miss{}}
	// A message that cannot be decoded has no document, and is still decided by a policy that does not read it.
	if document, err := engine.Document(in); err == nil {
		result.Input, _ = ast.JSON(document) // it holds no references
	} else if refusal.From(err).Reason != refusal.InvalidRequest {
		return nil, err
	}
	if result.Decision, err = engine.Decide(ctx, in); err != nil {
		result.Error = err.Error()
	}
	if result.DecidedBy != policy.ByRule && result.DecidedBy != policy.ByDefault {
		return result, ctx.Err()
	}
	rules := engine.Rules()
	if i := slices.IndexFunc(rules, func(rule compiler.Rule) bool { return rule.Name == result.Rule }); i >= 0 {
		result.Position = rules[i].Position
	}
	misses, err := engine.Explain(ctx, in)
	for _, miss := range misses {
		shown := Miss{Rule: miss.Rule.Name, Position: miss.Rule.Position}
		if miss.Method != in.Request.Method {
			shown.As = miss.Method
		}
		for _, condition := range miss.Failed {
			shown.Failed = append(shown.Failed, Condition{condition.String(), condition.Source().Position})
		}
		result.Earlier = append(result.Earlier, shown)
	}
	return result, err
}

// Verdict says in a few words what a decision is, and what made it.
func Verdict(decision *policy.Decision) string {
	effect := compiler.Deny
	if decision.Allow {
		effect = compiler.Allow
	}
	switch decision.DecidedBy {
	case policy.ByRule:
		return fmt.Sprintf("%s by rule %q", effect, decision.Rule)
	case policy.ByDefault:
		return fmt.Sprintf("%s by default: no rule matches", effect)
	case policy.ByRego:
		return fmt.Sprintf("%s by %s: %q", effect, decision.Rule, decision.Detail)
	case policy.ByRBAC:
		return fmt.Sprintf("%s by RBAC: %s", effect, decision.Detail)
	default:
		return fmt.Sprintf("%s: %s", effect, decision.Detail)
	}
}

// String puts the result into lines for people.
func (r *Result) String() string {
	var out strings.Builder
	out.WriteString(Verdict(&r.Decision))
	if r.DecidedBy == policy.ByRule {
		fmt.Fprintf(&out, " (%s)", r.Position)
	}
	if r.Error != "" {
		out.WriteString("\n" + r.Error)
	}
	if r.ShadowRule != "" {
		fmt.Fprintf(&out, "\nthe shadow rule %q would %s", r.ShadowRule, r.ShadowEffect)
	}
	for i, miss := range r.Earlier {
		if i == 0 && miss.As == "" {
			out.WriteString("\n\nTried first:")
		} else if i == 0 || miss.As != r.Earlier[i-1].As {
			fmt.Fprintf(&out, "\n\nTried as %s:", miss.As)
		}
		fmt.Fprintf(&out, "\n  %q (%s)", miss.Rule, miss.Position)
		for _, condition := range miss.Failed {
			out.WriteString("\n    fails " + condition.Text)
		}
	}
	return out.String() + "\n"
}
