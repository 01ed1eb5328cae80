// Package cases runs the tests of policy folders: YAML cases and Rego tests.
//
// They run on the engine that serves traffic. A case that names no time runs at a fixed
// one, so that it gives the same answer every day, and a failed evaluation passes no case.
package cases

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// Report is how the tests went.
type Report struct {
	Passed  int                 `json:"passed"`
	Failed  int                 `json:"failed"`
	Results []policy.TestResult `json:"results"`
	// Unreached holds the YAML rules that decided no case, or as shadow rules would have; that made none wait; or that found nothing in any.
	Unreached []Rule `json:"unreached"`
}

// Rule names a YAML rule.
type Rule struct {
	Name     string           `json:"name"`
	Position yamldoc.Position `json:"position"`
}

// Run runs the tests in the engine's folders. With no agents, every name is a public agent.
// The error is for tests that cannot be run; those that fail are in the report.
func Run(ctx context.Context, engine *policy.Engine, agents []config.Agent) (*Report, error) {
	r := runner{
		agents: agents, reached: map[string]bool{}, report: Report{Results: []policy.TestResult{}, Unreached: []Rule{}},
		engines: map[string]*policy.Engine{"": engine, string(engine.CompilerOptions().DefaultEffect): engine},
	}
	for _, folder := range engine.Source().Folders {
		for _, path := range folder.Paths() {
			if policy.KindOf(path) != policy.CaseFile {
				continue
			}
			if err := r.runFile(ctx, folder.Locate(path), folder.Files[path]); err != nil {
				return nil, err
			}
		}
	}
	results, err := engine.RunRegoTests(ctx)
	if err != nil {
		return nil, err
	}
	for _, result := range results {
		r.add(result)
	}
	for _, rule := range slices.Concat(engine.Rules(), engine.ContentRules().AsRules()) {
		if !r.reached[rule.Name] {
			r.report.Unreached = append(r.report.Unreached, Rule{rule.Name, rule.Position})
		}
	}
	return &r.report, nil
}

type runner struct {
	engines map[string]*policy.Engine // by a file's default effect
	agents  []config.Agent
	reached map[string]bool
	report  Report
}

func (r *runner) runFile(ctx context.Context, name string, text []byte) error {
	f, err := parseFile(name, text)
	if err != nil {
		return err
	}
	if r.engines[f.DefaultEffect] == nil {
		src := r.engines[""].Source()
		src.DefaultEffect = f.DefaultEffect
		if r.engines[f.DefaultEffect], err = policy.New(ctx, src); err != nil {
			return err
		}
	}
	engine, mondayNoon := r.engines[f.DefaultEffect], time.Date(2026, time.January, 5, 12, 0, 0, 0, time.UTC)
	var problems yamldoc.Problems
	for i := range f.Cases {
		c := &f.Cases[i]
		in, err := c.Request.Input(r.agents, mondayNoon)
		if err == nil {
			err = cmp.Or(c.Request.CheckCheckers(engine), c.Request.CheckVersions(ctx, engine, r.agents, in))
		}
		if err != nil {
			problems = append(problems, c.node.Lookup("request").Problem("%v", err))
			continue
		}
		got, err := c.Request.Judge(ctx, engine, in)
		if refused := refusal.From(err); err != nil && refused.Reason == refusal.InvalidRequest { // the call's own fault, which a case may expect
			got.Detail, err = refused.Entry().Hint, nil
		}
		result := policy.TestResult{Name: c.Name, Position: c.node.Position(), Failure: c.failure(got, in.Request.Text)}
		if err != nil {
			result.Failure = err.Error()
		}
		for _, rule := range append(foundBy(got), got.Rule, got.ShadowRule) {
			r.reached[rule] = true
		}
		for _, gate := range got.Gates {
			r.reached[gate.Rule] = true
		}
		r.add(result)
	}
	return problems.Err()
}

func (r *runner) add(result policy.TestResult) {
	r.report.Results = append(r.report.Results, result)
	if result.Failure == "" {
		r.report.Passed++
	} else {
		r.report.Failed++
	}
}

// String puts the failures, the unreached rules and the counts into lines for people.
func (r *Report) String() string {
	var out strings.Builder
	for _, result := range r.Results {
		if result.Failure != "" {
			fmt.Fprintf(&out, "%s: FAIL %s: %s\n", result.Position, result.Name, result.Failure)
		}
	}
	for _, rule := range r.Unreached {
		fmt.Fprintf(&out, "%s: no case reached the rule %q\n", rule.Position, rule.Name)
	}
	if len(r.Results) == 0 {
		return out.String() + "no tests: there is no *_test.yaml or *_test.rego in a policy folder\n"
	}
	return out.String() + fmt.Sprintf("%d passed, %d failed\n", r.Passed, r.Failed)
}
