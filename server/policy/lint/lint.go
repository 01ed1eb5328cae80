// Package lint finds mistakes in a policy that loads, above all what can have no effect.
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
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

// Kind is a kind of mistake.
type Kind string

// The kinds, which docs/reference/policy-tools.md describes.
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
	NeedlessAllow     Kind = "needless_allow"
	UnknownCaller     Kind = "unknown_caller"
	UnknownInput      Kind = "unknown_input"
	DialectSpelling   Kind = "dialect_spelling"
	UnreadRule        Kind = "unread_rule"
	UnreadData        Kind = "unread_data"
	UnusedTest        Kind = "unused_test"
	IgnoredFile       Kind = "ignored_file"
	IgnoredPriority   Kind = "ignored_priority"
	UnknownDetector   Kind = "unknown_detector"
	UnusedDetector    Kind = "unused_detector"
	UnboundedPattern  Kind = "unbounded_pattern"
	AnswerReadLater   Kind = "answer_read_later"
)

// Finding is one mistake.
type Finding struct {
	Kind     Kind             `json:"kind"`
	Rule     string           `json:"rule,omitempty"` // "" outside a YAML rule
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
	cfg          *config.Config
	options      compiler.Options
	rules        compiler.Rules
	reaches      []*compiler.Reach
	index        *compiler.ReachIndex
	lastDeny     int   // the rank of the last rule that denies, or -1
	firstAllow   int   // the rank of the first enforced rule that allows, or else the number of rules
	streamAllows []int // the ranks of the rules that may allow message/stream

	methods, agentNames []string // agentNames is nil for a folder alone
	mocks               bool     // some rule uses `with`, so the input and the data may be other than they seem
	readsFindings       bool     // some Rego does, and so may use any detector
	findings            []Finding
}

// Check lints a policy, and returns the findings in file order. cfg has the agents and
// the authentication; for a folder alone it is nil, and nothing is said about those.
func Check(ctx context.Context, engine *policy.Engine, cfg *config.Config) []Finding {
	l := linter{cfg: cfg, options: engine.CompilerOptions(), rules: engine.Rules(), findings: []Finding{}}
	l.survey()
	for rank, rule := range l.rules {
		if rule.Effect == compiler.Approve {
			l.checkApprove(rank)
		} else if l.checkReached(rank) {
			l.checkNeeded(rank)
		}
		l.checkStream(rank)
		l.checkConditions(rule)
	}
	for _, folder := range engine.Source().Folders {
		l.checkFiles(folder)
	}
	l.checkRego(ctx, engine)
	l.checkContent(engine)
	slices.SortStableFunc(l.findings, func(a, b Finding) int { return a.Position.Compare(b.Position) })
	return slices.Compact(l.findings)
}

// checkConditions is for rules of every kind.
func (l *linter) checkConditions(rule compiler.Rule) {
	l.checkAgents(rule)
	l.checkMethods(rule)
	l.checkNames(rule)
	l.checkCallers(rule)
	l.checkLiterals(rule)
	l.checkHeaders(rule)
	l.checkHeaderNames(rule)
}

// survey gathers what the checks would otherwise seek among all the rules, for each of them.
func (l *linter) survey() {
	l.methods, l.lastDeny, l.firstAllow = policy.Methods(l.agents()), -1, len(l.rules)
	if l.cfg != nil {
		l.agentNames = policy.AgentNames(l.cfg.Agents)
	}
	for rank, rule := range l.rules {
		l.reaches = append(l.reaches, compiler.ReachOf(rule, l.options))
		if methods, at := methodsOf(rule); rule.Effect == compiler.Deny {
			l.lastDeny = rank
		} else if rule.Effect == compiler.Allow && (at < 0 || names(methods, a2a.Stream)) {
			l.streamAllows = append(l.streamAllows, rank)
		}
		if rule.Effect == compiler.Allow && !rule.Shadow {
			l.firstAllow = min(l.firstAllow, rank)
		}
	}
	l.index = compiler.NewReachIndex(l.reaches)
}

func (l *linter) report(kind Kind, rule string, at yamldoc.Position, format string, args ...any) {
	l.findings = append(l.findings, Finding{Kind: kind, Rule: rule, Position: at, Message: fmt.Sprintf(format, args...)})
}

// checkNeeded finds an allow that was meant to keep others out, which only a deny does.
func (l *linter) checkNeeded(rank int) {
	if rule := l.rules[rank]; l.cfg != nil && l.options.DefaultEffect == compiler.Allow && rank > l.lastDeny && len(rule.Conditions) > 0 {
		l.report(NeedlessAllow, rule.Name, rule.Position, "rule %q changes nothing: no deny comes after it, so the calls that it does not match "+
			"are allowed too; set security.default_effect to deny, or add a deny with a higher priority number", rule.Name)
	}
}

// checkReached reports whether it found nothing.
func (l *linter) checkReached(rank int) bool {
	rule, reach := l.rules[rank], l.reaches[rank]
	if reach.Empty() {
		l.report(NeverMatches, rule.Name, rule.Position, "rule %q can never decide: no call meets all of its conditions", rule.Name)
		return false
	}
	best, by := compiler.NotCovered, compiler.Rule{}
	for _, i := range l.index.Candidates(reach, rank) {
		if cover := l.reaches[i].Covers(reach); cover > best && !l.rules[i].Shadow && l.rules[i].Effect != compiler.Approve {
			best, by = cover, l.rules[i]
		}
		if best == compiler.Covered {
			break
		}
	}
	finding := Finding{Kind: Covered, Rule: rule.Name, Position: rule.Position, Other: by.Name, OtherPosition: by.Position}
	switch best {
	case compiler.NotCovered:
		return true
	case compiler.Covered:
		finding.Message = fmt.Sprintf("rule %q can never decide: rule %q (%s) comes first, and matches every call that it does",
			rule.Name, by.Name, by.Position)
	case compiler.CoveredForPlainCalls:
		finding.Kind, finding.Message = NearlyCovered, fmt.Sprintf(
			"rule %q decides only for an unverified name or a repeated header: rule %q (%s) comes first, and allows every other call that it matches",
			rule.Name, by.Name, by.Position)
	}
	l.findings = append(l.findings, finding)
	return false
}
