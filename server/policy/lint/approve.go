package lint

import (
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/policy"
)

// checkApprove finds an approve rule that makes no call wait, or fewer than it seems to.
func (l *linter) checkApprove(rank int) {
	rule := l.rules[rank]
	if written, err := yamldoc.Parse("", []byte(rule.YAML), yamldoc.Options{}); err == nil && written.Get("priority") != nil {
		l.report(IgnoredPriority, rule.Name, rule.Position, "the priority of rule %q changes nothing: every approve rule that matches is a gate, "+
			"even after an allow; for an exemption, use team_not or user_not", rule.Name)
	}
	methods, at := methodsOf(rule)
	switch denier := l.denierOf(l.reaches[rank]); {
	case l.reaches[rank].Empty():
		l.report(NeverMatches, rule.Name, rule.Position, "rule %q makes no call wait: none meets all of its conditions", rule.Name)
	case at >= 0 && !slices.ContainsFunc(methods.Names, l.reachesAgent):
		l.report(NeverMatches, rule.Name, methods.Position, "rule %q makes no call wait: card fetches and registry calls never do", rule.Name)
	case denier != nil:
		l.reportCovered(rule.Name, rule.Position, denier.Name, denier.Position, "makes no call wait", "denies every call that it matches")
	case l.options.DefaultEffect == compiler.Deny && l.firstAllow == len(l.rules):
		l.report(NeverMatches, rule.Name, rule.Position, "rule %q makes no call wait: only a call that is allowed can, and no rule allows any", rule.Name)
	case names(methods, a2a.Send) && !names(methods, a2a.Stream) && !l.holdsStreamsBack(rule, at):
		l.report(SendWithoutStream, rule.Name, methods.Position,
			"rule %q makes message/send wait but not message/stream, which carries the same messages", rule.Name)
	}
}

// reachesAgent is false of a card fetch and of the registry's methods.
func (l *linter) reachesAgent(method string) bool {
	registry := []string{policy.ListAgents, policy.GetAgent, policy.CreateAgent, policy.UpdateAgent, policy.DeleteAgent, policy.ShareHost}
	return policy.MethodName(method) != string(a2a.FetchCard) && (!slices.Contains(registry, method) || l.hasExtraMethods())
}

// denierOf returns a deny rule that matches all of reach before any rule can allow, or nil.
func (l *linter) denierOf(reach *compiler.Reach) *compiler.Rule {
	if reach.Empty() {
		return nil
	}
	for _, i := range l.index.Candidates(reach, l.firstAllow) {
		if rule := &l.rules[i]; rule.Effect == compiler.Deny && !rule.Shadow && l.reaches[i].Covers(reach) == compiler.Covered {
			return rule
		}
	}
	return nil
}

// holdsStreamsBack reports whether other rules deny or gate the calls of rule when they come as streams.
func (l *linter) holdsStreamsBack(rule compiler.Rule, methodAt int) bool {
	streams := l.asStreams(rule, methodAt)
	return l.denierOf(streams) != nil || slices.ContainsFunc(l.index.Candidates(streams, len(l.rules)), func(i int) bool {
		return l.rules[i].Effect == compiler.Approve && (!l.rules[i].Shadow || rule.Shadow) && l.reaches[i].Covers(streams) == compiler.Covered
	})
}

func (l *linter) reportCovered(rule string, at yamldoc.Position, other string, otherAt yamldoc.Position, outcome, cause string) {
	l.report(Covered, rule, at, "rule %q %s: rule %q (%s) %s", rule, outcome, other, otherAt, cause)
	last := &l.findings[len(l.findings)-1]
	last.Other, last.OtherPosition = other, otherAt
}
