package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/policy"
)

func newValidateCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:     "validate",
		Short:   "Check a configuration and compile its policy",
		Example: "  sentinel validate --config sentinel.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(path)
			if err != nil {
				return err
			}
			if _, err := policy.New(cmd.Context(), policy.SourceOf(cfg)); err != nil {
				return err
			}
			for _, warning := range cfg.Warnings {
				cmd.PrintErrln("warning:", warning)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid (agents: %d, rules: %d, auth: %s)\n",
				path, len(cfg.Agents), len(cfg.Security.Policies), cfg.Security.Auth.Mode)
			return err
		},
	}
	addConfigFlag(cmd, &path)
	return cmd
}
