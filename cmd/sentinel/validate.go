package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/lint"
)

func newValidateCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:     "validate",
		Short:   "Check a configuration, and compile and lint its policy",
		Example: "  sentinel validate --config sentinel.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(path)
			if err != nil {
				return err
			}
			source, err := server.LoadPolicy(cmd.Context(), cfg)
			if errors.Is(err, bundles.ErrUnavailable) { // the gateway would start, and wait for it
				cmd.PrintErrln("warning: the policy was checked without its bundles:", err)
				local := *cfg
				local.Bundles = nil
				source, err = server.LoadPolicy(cmd.Context(), &local)
			}
			if err != nil {
				return err
			}
			engine, err := policy.New(cmd.Context(), source)
			if err != nil {
				return err
			}
			for _, warning := range cfg.Warnings {
				cmd.PrintErrln("warning:", warning)
			}
			for _, finding := range lint.Check(cmd.Context(), engine, cfg) {
				said := func(w yamldoc.Problem) bool { return w.Position == finding.Position && w.Message == finding.Message }
				if !slices.ContainsFunc(cfg.Warnings, said) {
					cmd.PrintErrln("warning:", finding)
				}
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid (agents: %d, rules: %d, auth: %s)\n",
				path, len(cfg.Agents), len(engine.Rules()), cfg.Security.Auth.Mode)
			return err
		},
	}
	addConfigFlag(cmd, &path)
	return cmd
}
