package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/policy/cases"
	"github.com/sentinel/sentinel/server/policy/lint"
)

func newPolicyTestCommand() *cobra.Command {
	var strict bool
	cmd := &cobra.Command{
		Use:     "test [FOLDER]",
		Short:   "Run the YAML cases and Rego tests of a policy folder",
		Example: "  sentinel policy test policy/",
	}
	cmd.Flags().BoolVar(&strict, "strict", false, "also fail if there is a rule that no case reached, no test at all, or a bundle that was left out")
	return policyTool(cmd, func(p *loadedPolicy, _ []string) (toolResult, bool, error) {
		report, err := cases.Run(cmd.Context(), p.engine, p.agents)
		if err != nil {
			return nil, false, err
		}
		return report, report.Failed == 0 && (!strict || report.Passed > 0 && len(report.Unreached)+len(p.leftOut) == 0), nil
	})
}

func newPolicyLintCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "lint [FOLDER]",
		Short:   "Find rules that can never decide, and other mistakes",
		Example: "  sentinel policy lint --config sentinel.yaml",
	}
	return policyTool(cmd, func(p *loadedPolicy, _ []string) (toolResult, bool, error) {
		findings := lint.Check(cmd.Context(), p.engine, p.cfg)
		return lintReport{p.engine.RuleCount(), findings}, len(findings) == 0, nil
	})
}

type lintReport struct {
	Rules    int            `json:"rules"`
	Findings []lint.Finding `json:"findings"`
}

func (r lintReport) String() string {
	var out strings.Builder
	for _, finding := range r.Findings {
		fmt.Fprintln(&out, finding)
	}
	return out.String() + fmt.Sprintf("rules: %d, findings: %d\n", r.Rules, len(r.Findings))
}
