package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server"
)

func newPolicySuggestCommand() *cobra.Command {
	var (
		from   policyFlags
		out    string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "suggest AUDIT_LOG...",
		Short: "Write allow rules under which default deny admits the recorded calls",
		Long: "Print a rule file that allows the calls which audit logs show as allowed, by team where it can.\n" +
			"A log may be gzipped, and - is standard input. If there is a configuration, the rules come after its own.",
		Example: "  sentinel policy suggest audit.log* > suggested.yaml\n  sentinel policy suggest audit.log -o policy",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, logs []string) error {
			p := &loadedPolicy{}
			if _, err := os.Stat(from.path); cmd.Flags().Changed("config") || !errors.Is(err, fs.ErrNotExist) {
				if p, err = from.load(cmd, from.path, ""); err != nil {
					return err
				}
			}
			suggestion, err := server.SuggestPolicy(cmd.Context(), p.engine, p.cfg, func(read func(context.Context, io.Reader) error) error {
				return readLogs(cmd, logs, read)
			})
			if err == nil && out != "" {
				err = writeSuggestion(out, suggestion)
			}
			if err != nil {
				return exitError{exitUsage, err}
			}
			for _, warning := range suggestion.Warnings {
				cmd.PrintErrln("warning:", warning)
			}
			if out != "" && suggestion.Cases == "" {
				cmd.PrintErrf("Wrote %s in %s.\n", suggestedRules, out)
			} else if out != "" {
				cmd.PrintErrf("Wrote %s and %s in %s.\n", suggestedRules, suggestedCases, out)
			}
			return printResult(cmd.OutOrStdout(), suggestion, asJSON)
		},
	}
	from.addTo(cmd)
	cmd.Flags().StringVarP(&out, "out", "o", "", "also write the rules, and test cases for them, to this `folder`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}

const (
	suggestedRules = "suggested.yaml"
	suggestedCases = "suggested_test.yaml"
)

// writeSuggestion overwrites nothing, since an earlier suggestion may have been edited and be in force.
func writeSuggestion(dir string, suggestion *server.Suggestion) error {
	files := [][2]string{{filepath.Join(dir, suggestedRules), suggestion.Rules}, {filepath.Join(dir, suggestedCases), suggestion.Cases}}
	for _, file := range files {
		if _, err := os.Lstat(file[0]); err == nil {
			return fmt.Errorf("%s exists already; rename or remove it, or name another folder", file[0])
		}
	}
	err := os.MkdirAll(dir, 0o755) //nolint:gosec // gateways read policy as another user
	for _, file := range files {
		if err == nil && file[1] != "" {
			err = os.WriteFile(file[0], []byte(file[1]), 0o644) //nolint:gosec // likewise
		}
	}
	return err
}
