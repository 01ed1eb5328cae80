package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/telemetry"
)

func newAuditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "audit",
		Short:   "Check signed audit logs",
		Example: "  sentinel audit verify audit.log* --key audit.pub",
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	cmd.AddCommand(newAuditVerifyCommand())
	return cmd
}

func newAuditVerifyCommand() *cobra.Command {
	var (
		keyFiles                []string
		partial, strict, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "verify FILE... --key PUB",
		Short: "Find edited, removed and reordered lines in signed audit logs",
		Long: "Give the logs in any order. A log may be gzipped, and - is standard input.\n" +
			"It exits 1 if a log was changed, and 2 if a log or a key cannot be read.",
		Example: "  sentinel audit verify audit.log audit.log.1.gz --key audit.pub",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, logs []string) error {
			verifier, err := telemetry.NewAuditVerifier(keyFiles)
			if err != nil {
				return exitError{exitUsage, fmt.Errorf("--key: %w", err)}
			}
			for _, name := range logs {
				err := readLog(cmd, name, func(ctx context.Context, log io.Reader) error {
					return verifier.Read(name, func(visit func([]byte) error) error { return server.EachAuditLine(ctx, log, visit) })
				})
				if err != nil {
					return exitError{exitUsage, err}
				}
			}
			report := verifier.Report(partial)
			switch err := printResult(cmd.OutOrStdout(), report, asJSON); {
			case err != nil:
				return err
			case !report.OK:
				return exitError{code: exitFailure}
			case strict && !report.Whole():
				return errors.New("the logs fail --strict: a record is unsigned or lost, or a run has no signed end")
			default:
				return nil
			}
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&keyFiles, "key", nil, "a PEM `file` with a public key that may have signed; repeat it for several")
	flags.BoolVar(&partial, "partial", false, "the logs are an excerpt, which may begin and end at any line")
	flags.BoolVar(&strict, "strict", false, "also fail if a record is unsigned or lost, or a run has no signed end")
	flags.BoolVar(&asJSON, "json", false, "print the result as JSON")
	return requireFlags(cmd, "key")
}
