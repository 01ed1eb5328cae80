package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server"
)

func newAccessCommand() *cobra.Command {
	var (
		from   policyFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "access AGENT",
		Short: "Say who can reach an agent, and through which rule",
		Long: "Ask the policy about each team, role, user and key that is known, and about anyone else.\n" +
			"It needs no running gateway. It reads the database if it can, and never changes it.",
		Example: "  sentinel access billing\n  sentinel access billing --json",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := from.load(cmd, cmp.Or(from.path, defaultConfigFile), "")
			if err != nil {
				return err
			}
			report, err := server.WhoCanReach(cmd.Context(), p.cfg, p.unset, p.engine, len(p.leftOut) > 0, args[0])
			if err != nil {
				return exitError{exitUsage, err}
			}
			return printResult(cmd.OutOrStdout(), report, asJSON)
		},
	}
	from.addTo(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}
