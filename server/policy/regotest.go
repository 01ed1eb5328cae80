package policy

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/tester"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// regoTestTimeout leaves room for a test that makes many decisions.
const regoTestTimeout = 30 * time.Second

// TestResult is how one test went.
type TestResult struct {
	Name     string           `json:"name"`
	Position yamldoc.Position `json:"position"`
	Failure  string           `json:"failure,omitempty"` // "" if it passed
}

// RunRegoTests runs the folders' Rego tests against the policy, under the same limits. As in
// `opa test`, a test is a rule whose name starts with test_.
func (e *Engine) RunRegoTests(ctx context.Context) ([]TestResult, error) {
	modules, err := e.modules(nil)
	if err != nil {
		return nil, err
	}
	for i, folder := range e.source.Folders {
		for _, file := range folder.Paths() {
			if KindOf(file) != RegoTestFile {
				continue
			}
			if _, modules[fmt.Sprint(i, "/", file)], err = parseRego(folder.Locate(file), folder.Files[file]); err != nil {
				return nil, err
			}
		}
	}
	compiled, err := newCompiler()
	if err != nil {
		return nil, err
	}
	ran, err := tester.NewRunner().SetCompiler(compiled.WithEnablePrintStatements(true)).SetStore(e.store).SetModules(modules).
		SetTimeout(regoTestTimeout).RaiseBuiltinErrors(true).CapturePrintOutput(true).RunTests(ctx, nil)
	if err != nil {
		return nil, regoProblems("", err)
	}
	var results []TestResult
	for r := range ran {
		if !r.Skip {
			results = append(results, TestResult{Name: r.Name, Position: PositionOf(r.Location), Failure: failureOf(r)})
		}
	}
	slices.SortFunc(results, func(a, b TestResult) int { return a.Position.Compare(b.Position) })
	return results, ctx.Err()
}

func failureOf(r *tester.Result) string {
	switch {
	case r.Error != nil:
		return r.Error.Error()
	case !r.Fail:
		return ""
	case len(r.Output) > 0:
		return "the test is not true; it printed: " + strings.TrimSpace(string(r.Output))
	default:
		return "the test is not true"
	}
}
