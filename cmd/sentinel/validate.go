package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/lint"
)

func newValidateCommand() *cobra.Command {
	var (
		path   string
		strict bool
	)
	cmd := &cobra.Command{
		Use:     "validate",
		Short:   "Check a configuration, and compile and lint its policy",
		Example: "  sentinel validate --config sentinel.yaml --strict",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(path)
			if err != nil {
				return err
			}
			source, err := server.LoadPolicy(cmd.Context(), cfg)
			if errors.Is(err, bundles.ErrUnavailable) && !strict { // the gateway would start, and wait for it
				cmd.PrintErrln("warning: the policy was checked without its bundles:", err)
				local := *cfg
				local.Bundles = nil
				source, err = server.LoadPolicy(cmd.Context(), &local)
				source.Partial = true
			}
			if err != nil {
				return err
			}
			engine, err := policy.New(cmd.Context(), source)
			if err != nil {
				return err
			}
			said := map[yamldoc.Problem]bool{}
			for _, warning := range cfg.Warnings {
				cmd.PrintErrln("warning:", warning)
				said[yamldoc.Problem{Position: warning.Position, Message: warning.Message}] = true
			}
			findings := lint.Check(cmd.Context(), engine, cfg)
			for _, finding := range findings {
				if !said[yamldoc.Problem{Position: finding.Position, Message: finding.Message}] {
					cmd.PrintErrln("warning:", finding)
				}
			}
			if strict && len(findings) > 0 {
				return fmt.Errorf("%s loads, but fails --strict (findings: %d)", path, len(findings))
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid (agents: %d, rules: %d, auth: %s)\n",
				path, len(cfg.Agents), engine.RuleCount(), cfg.Security.Auth.Mode)
			return err
		},
	}
	addConfigFlag(cmd, &path)
	cmd.Flags().BoolVar(&strict, "strict", false, "also fail on a finding in the policy, or a bundle that cannot be checked")
	return cmd
}
