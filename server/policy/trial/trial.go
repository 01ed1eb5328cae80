// Package trial tries a described call on a policy, and explains the answer.
//
// The answer is the engine's own, so it is the one that the gateway would give. Nothing is
// forwarded, counted or recorded.
package trial

import (
	"cmp"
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
	// Request is set if a content rule has looked at the call, and Answer if one was given and the call was allowed.
	Request *Screened `json:"request,omitempty"`
	Answer  *Screened `json:"answer,omitempty"`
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
		err = cmp.Or(request.CheckCheckers(engine), request.CheckVersions(ctx, engine, agents, in))
	}
	if err != nil {
		return nil, err
	}
	result, err := request.Judge(ctx, engine, in)
	if err != nil {
		result.Error = err.Error()
	}
	// A message that cannot be decoded has no document, and is still decided by a policy that does not read it.
	if document, err := engine.Document(in); err == nil {
		result.Input, _ = ast.JSON(document) // it holds no references
	} else if refusal.From(err).Reason != refusal.InvalidRequest {
		return nil, err
	}
	rules := slices.Concat(engine.Rules(), engine.ContentRules().AsRules())
	if i := slices.IndexFunc(rules, func(rule compiler.Rule) bool { return rule.Name == result.Rule }); i >= 0 {
		result.Position = rules[i].Position
	}
	if result.DecidedBy != policy.ByRule && result.DecidedBy != policy.ByDefault {
		return result, ctx.Err()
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

// EffectOf is what a decision does to the call. One that has gates makes it wait.
func EffectOf(decision *policy.Decision) compiler.Effect {
	switch {
	case !decision.Allow:
		return compiler.Deny
	case len(decision.Gates) > 0:
		return compiler.Approve
	default:
		return compiler.Allow
	}
}

// Verdict says in a few words what a decision is, and what made it.
func Verdict(decision *policy.Decision) string {
	effect := EffectOf(decision)
	if effect == compiler.Approve {
		var gates []string
		for _, gate := range decision.Gates {
			gates = append(gates, fmt.Sprintf("rule %q (%s)", gate.Rule, compiler.Approvers{Teams: gate.Teams, Users: gate.Users}))
		}
		return "wait for approval under " + strings.Join(gates, " and ") + ", then " + verdict(compiler.Allow, decision)
	}
	return verdict(effect, decision)
}

func verdict(effect compiler.Effect, decision *policy.Decision) string {
	switch decision.DecidedBy {
	case policy.ByContent:
		if decision.Rule == compiler.CustomRule {
			return fmt.Sprintf("%s by %s: %q", effect, decision.Rule, decision.Detail)
		}
		return fmt.Sprintf("%s by content rule %q: %s", effect, decision.Rule, decision.Detail)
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

// ShadowWould says what the shadow rule would do.
func (r *Result) ShadowWould() string {
	if r.ShadowEffect == string(compiler.Approve) {
		return "make it wait for approval"
	}
	return r.ShadowEffect
}

// String puts the result into lines for people.
func (r *Result) String() string {
	var out strings.Builder
	out.WriteString(Verdict(&r.Decision))
	if r.Position != (yamldoc.Position{}) {
		fmt.Fprintf(&out, " (%s)", r.Position)
	}
	if r.Error != "" {
		out.WriteString("\n" + r.Error)
	}
	if r.ShadowRule != "" {
		fmt.Fprintf(&out, "\nthe shadow rule %q would %s", r.ShadowRule, r.ShadowWould())
	}
	r.Request.describe(&out, "request", "agent")
	r.Answer.describe(&out, "answer", "caller")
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
