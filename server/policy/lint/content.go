package lint

import (
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content/detect"
	"github.com/sentinel/sentinel/server/policy"
)

// checkContent lints the content rules and the detectors.
func (l *linter) checkContent(engine *policy.Engine) {
	rules, known := engine.ContentRules(), slices.Concat(detect.BuiltIn(), engine.Source().Checkers)
	unbounded, used := map[string]bool{}, map[string]bool{}
	for _, d := range engine.Detectors() {
		known, unbounded[d.Name] = append(known, d.Name), detect.Definition{Name: d.Name, Pattern: d.Pattern, Words: d.Words}.Unbounded()
	}
	matching := rules.AsRules()
	reaches := make([]*compiler.Reach, len(rules))
	for i := range rules {
		reaches[i] = compiler.ReachOf(matching[i], l.options)
	}
	index := compiler.NewReachIndex(reaches)
	for i, rule := range rules {
		l.checkConditions(matching[i])
		for _, problem := range rules[i : i+1].UnknownDetectors(known) {
			l.report(UnknownDetector, rule.Name, problem.Position, "%s; a gateway that has none of that name refuses this policy", problem.Message)
		}
		methods, at := methodsOf(matching[i])
		switch {
		case reaches[i].Empty():
			l.report(NeverMatches, rule.Name, rule.Position, "rule %q never applies: no call meets all of its conditions", rule.Name)
		case at >= 0 && !slices.ContainsFunc(methods.Names, l.reachesAgent):
			l.report(NeverMatches, rule.Name, methods.Position, "rule %q never applies: card fetches and registry calls are not screened", rule.Name)
		default:
			var wider compiler.ContentRules
			for _, other := range index.Candidates(reaches[i], len(rules)) {
				if other != i && !rules[other].Shadow && reaches[other].Covers(reaches[i]) == compiler.Covered {
					wider = append(wider, rules[other])
				}
			}
			l.checkMask(rule, wider)
			l.checkLaterReads(rule)
		}
		for _, name := range rule.Find {
			if used[name] = true; unbounded[name] && rule.Answers {
				l.report(UnboundedPattern, rule.Name, rule.Position, "rule %q can miss a value of %s that a stream cuts in two, because a match can be "+
					"of any length; bound the pattern, as with {1,64} in the place of +", rule.Name, name)
			}
		}
	}
	for _, d := range engine.Detectors() {
		if !used[d.Name] && !l.readsFindings {
			l.report(UnusedDetector, "", d.Position, "no content rule has the detector %q in its `find`, so nothing looks for it", d.Name)
		}
	}
}

// checkMask finds a mask that never shows, given the enforced rules that apply whenever it does.
func (l *linter) checkMask(rule compiler.ContentRule, wider compiler.ContentRules) {
	if rule.Action != compiler.ActionMask {
		return
	}
	var by compiler.ContentRule
	for _, direction := range rule.In() {
		for _, name := range rule.Find {
			i := slices.IndexFunc(wider, func(other compiler.ContentRule) bool {
				return other.Action == compiler.ActionDeny && slices.Contains(other.In(), direction) && slices.Contains(other.Find, name)
			})
			if i < 0 {
				return
			}
			by = wider[i]
		}
	}
	l.reportCovered(rule.Name, rule.Position, by.Name, by.Position, "masks no value", "applies whenever it does, and a deny beats a mask")
}

// checkLaterReads finds a rule on answers that holds for a send, and need not hold when its task is read.
func (l *linter) checkLaterReads(rule compiler.ContentRule) {
	if !rule.Answers || rule.Action == compiler.ActionFlag {
		return
	}
	for _, condition := range rule.Conditions {
		switch c := condition.(type) {
		case compiler.Method:
			if !names(c, a2a.Send) && !names(c, a2a.Stream) || !slices.ContainsFunc(taskReads(), func(read a2a.Operation) bool { return !names(c, read) }) {
				continue
			}
		case compiler.Part, compiler.Field, compiler.Window, compiler.Days:
		default:
			continue
		}
		l.report(AnswerReadLater, rule.Name, condition.Source().Position, "a caller can go round rule %q by reading the task afterwards, as with tasks/get, "+
			"for which %s need not hold; remove the condition, or write `in: [requests]`", rule.Name, condition.Source().Key)
		return
	}
}

// taskReads are the operations that are answered with what a task holds.
func taskReads() []a2a.Operation {
	return []a2a.Operation{a2a.GetTask, a2a.ListTasks, a2a.CancelTask, a2a.Subscribe}
}
