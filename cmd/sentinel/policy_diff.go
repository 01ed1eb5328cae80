package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/policy/diff"
)

func newPolicyDiffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diff [FOLDER] AUDIT_LOG...",
		Short: "Show what a policy would have done to recorded calls",
		Long: "Evaluate the calls in audit logs again, each at its recorded time. A log may be gzipped, and - is standard input.\n" +
			"It exits 1 if any call changes, or might.",
		Example: "  sentinel policy diff --config new.yaml audit.log audit.log.1.gz",
		Args:    cobra.MinimumNArgs(1),
	}
	return policyTool(cmd, func(p *loadedPolicy, logs []string) (toolResult, bool, error) {
		if len(logs) == 0 {
			return nil, false, errors.New("name an audit log after the policy folder")
		}
		d, err := diff.New(p.engine, p.agents)
		if err != nil {
			return nil, false, err
		}
		if err := readLogs(cmd, logs, d.Read); err != nil {
			return nil, false, err
		}
		report := d.Report()
		if report.Total == 0 {
			cmd.PrintErrln("warning: no audit records were found; the gateway writes them to logging.audit.output")
		}
		return report, len(report.Groups) == 0, nil
	})
}
