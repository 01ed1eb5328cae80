package compiler

import (
	"fmt"
	"slices"
	"testing"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

func reachesOf(t *testing.T, conditions []string) (reaches []*Reach) {
	t.Helper()
	for _, condition := range conditions {
		var rules Rules
		node, err := yamldoc.Parse("rules.yaml", fmt.Appendf(nil, "- {name: r, effect: deny, conditions: {%s}}", condition), yamldoc.Options{})
		if err != nil || len(node.Decode(&rules)) > 0 {
			t.Fatalf("%s does not parse", condition)
		}
		reaches = append(reaches, ReachOf(rules[0], Options{Method: func(name string) string { return name }}))
	}
	return reaches
}

func TestTheIndexMissesNoRuleThatCovers(t *testing.T) {
	kinds := [][]string{
		{"user: a", "user: [b, a]"}, {"user_not: c", "user_not: [c, d]"}, {"team: [a, b]", "team: b"}, {"agent: a", "agent: [a, b]"},
		{"method: a", "method: [a, b]"}, {"claim: {a: x}", "claim: {a: [x, y]}"}, {"header_missing: b", "header_missing: [b, c]"},
		{"header: {a: 'x*'}", "header: {a: [xy, 'x?z']}", "header: {a: '*z'}", "header: {a: xz}"},
		{"source_ip: {cidr: 10.0.0.0/8}", "source_ip: {cidr: 10.1.0.0/16}", "source_ip: {not_cidr: 11.0.0.0/8}", "source_ip: {cidr: [0.0.0.0/0, '::/0']}"},
		{"time: {within: 09:00-17:00}", "time: {outside: 18:00-08:00, days: mon}", "time: {within: 00:00-24:00}"},
	}
	conditions := []string{""}
	for i, kind := range kinds {
		for _, first := range kind {
			conditions = append(conditions, first)
			for _, second := range slices.Concat(kinds[i+1:]...) {
				conditions = append(conditions, first+", "+second)
			}
		}
	}
	reaches := reachesOf(t, conditions)
	index := NewReachIndex(reaches)
	for narrow, reach := range reaches {
		candidates := index.Candidates(reach, len(reaches))
		for wide := range reaches {
			if reaches[wide].Covers(reach) != NotCovered && !slices.Contains(candidates, wide) {
				t.Errorf("{%s} covers {%s}, and is no candidate", conditions[wide], conditions[narrow])
			}
		}
	}
}

func TestTheIndexLeavesFewRulesToCompare(t *testing.T) {
	var conditions []string
	for i := range 200 {
		conditions = append(conditions, fmt.Sprintf("agent: a, user: u%d", i), fmt.Sprintf("source_ip: {cidr: 10.%d.0.0/16}", i),
			fmt.Sprintf("header: {a: 'client-%d/*'}", i))
	}
	reaches := reachesOf(t, conditions)
	index := NewReachIndex(reaches)
	for rank, reach := range reaches {
		if found := index.Candidates(reach, rank); len(found) > 1 {
			t.Fatalf("{%s} is compared with %d rules", conditions[rank], len(found))
		}
	}
}
