// Package lint finds mistakes in a policy that loads.
//
// It says that a rule can never decide only when that is certain. It compares rules in
// pairs, so it misses one that several earlier rules cover between them.
package lint

import (
	"context"
	"fmt"
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

// Kind is a kind of mistake.
type Kind string

// The kinds, which docs/policy-tools.md describes.
const (
	Covered           Kind = "covered"
	NearlyCovered     Kind = "nearly_covered"
	NeverMatches      Kind = "never_matches"
	UnknownAgent      Kind = "unknown_agent"
	UnknownMethod     Kind = "unknown_method"
	SendWithoutStream Kind = "send_without_stream"
	UnverifiedName    Kind = "unverified_name"
	LiteralName       Kind = "literal_name"
	CallerSetHeader   Kind = "caller_set_header"
	UndefinedData     Kind = "undefined_data"
	UnreadableHeader  Kind = "unreadable_header"
	UnusedDeny        Kind = "unused_deny"
)

// Finding is one mistake.
type Finding struct {
	Kind     Kind             `json:"kind"`
	Rule     string           `json:"rule,omitempty"` // "" in Rego
	Position yamldoc.Position `json:"position"`
	Message  string           `json:"message"`
	// Other is the earlier rule that covers this one.
	Other         string           `json:"other_rule,omitempty"`
	OtherPosition yamldoc.Position `json:"other_position,omitzero"`
}

// String gives file:line:column: message.
func (f Finding) String() string { return f.Position.String() + ": " + f.Message }

// linter holds the rules as they are tried, each beside its reach.
type linter struct {
	cfg      *config.Config
	options  compiler.Options
	rules    compiler.Rules
	reaches  []*compiler.Reach
	findings []Finding
}

// Check lints a policy, and returns the findings in file order. cfg has the agents and
// the authentication; for a folder alone it is nil, and nothing is said about those.
func Check(ctx context.Context, engine *policy.Engine, cfg *config.Config) []Finding {
	l := linter{cfg: cfg, options: engine.CompilerOptions(), rules: engine.Rules(), findings: []Finding{}}
	for _, rule := range l.rules {
		l.reaches = append(l.reaches, compiler.ReachOf(rule, l.options))
	}
	for rank, rule := range l.rules {
		l.checkReached(rank)
		l.checkAgents(rule)
		l.checkMethods(rule)
		l.checkStream(rank)
		l.checkNames(rule)
		l.checkLiterals(rule)
		l.checkHeaders(rule)
	}
	l.checkRego(ctx, engine)
	slices.SortStableFunc(l.findings, func(a, b Finding) int { return a.Position.Compare(b.Position) })
	return l.findings
}

func (l *linter) report(kind Kind, rule string, at yamldoc.Position, format string, args ...any) {
	l.findings = append(l.findings, Finding{Kind: kind, Rule: rule, Position: at, Message: fmt.Sprintf(format, args...)})
}

func (l *linter) checkReached(rank int) {
	rule, reach := l.rules[rank], l.reaches[rank]
	if reach.Empty() {
		l.report(NeverMatches, rule.Name, rule.Position, "rule %q can never decide: no call meets all of its networks and times", rule.Name)
		return
	}
	best, by := compiler.NotCovered, compiler.Rule{}
	for i := 0; i < rank && best != compiler.Covered; i++ {
		if cover := l.reaches[i].Covers(reach); cover > best && !l.rules[i].Shadow {
			best, by = cover, l.rules[i]
		}
	}
	finding := Finding{Kind: Covered, Rule: rule.Name, Position: rule.Position, Other: by.Name, OtherPosition: by.Position}
	switch best {
	case compiler.NotCovered:
		return
	case compiler.Covered:
		finding.Message = fmt.Sprintf("rule %q can never decide: rule %q (%s) comes first, and matches every call that it does",
			rule.Name, by.Name, by.Position)
	case compiler.CoveredForPlainCalls:
		finding.Kind, finding.Message = NearlyCovered, fmt.Sprintf(
			"rule %q decides only for an unverified name or a repeated header: rule %q (%s) comes first, and allows every other call that it matches",
			rule.Name, by.Name, by.Position)
	}
	l.findings = append(l.findings, finding)
}
