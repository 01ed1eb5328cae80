package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

func newPolicyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "policy",
		Example: "  sentinel policy lint\n  sentinel policy eval --user alice --method tasks/cancel",
		Short:   "Compile, try, test, lint and compare policy",
		Long: "Each command takes a configuration with its folder and bundles, or a policy folder alone.\n" +
			"Given both, the folder stands in for security.policy_dir.\n" +
			"The exit code is 0 when all is well, 1 on findings, and 2 on bad usage or input.",
		Args: cobra.NoArgs,
		RunE: showHelp,
	}
	cmd.AddCommand(newPolicyCompileCommand(), newPolicyEvalCommand(), newPolicyTestCommand(), newPolicyLintCommand(), newPolicyDiffCommand())
	return cmd
}

// loadedPolicy is what a tool works on.
type loadedPolicy struct {
	engine *policy.Engine
	cfg    *config.Config // nil for a folder alone
	agents []config.Agent
}

// policyTool gives cmd the flags, the output and the exit codes that all the tools share.
// run gets the arguments that follow the folder, and reports whether all is well.
func policyTool(cmd *cobra.Command, run func(p *loadedPolicy, args []string) (toolResult, bool, error)) *cobra.Command {
	var (
		path   string
		asJSON bool
	)
	addConfigFlag(cmd, &path)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	takesMore := cmd.Args != nil
	if !takesMore {
		cmd.Args = cobra.MaximumNArgs(1)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		file, dir := path, ""
		if len(args) > 0 && (!takesMore || isDir(args[0])) {
			if dir, args = args[0], args[1:]; !cmd.Flags().Changed("config") {
				file = ""
			}
		} else if isDir(file) {
			file, dir = "", file
		}
		p, err := loadPolicy(cmd.Context(), file, dir)
		if err != nil {
			return exitError{exitUsage, err}
		}
		result, well, err := run(p, args)
		if err == nil {
			err = printResult(cmd.OutOrStdout(), result, asJSON)
		}
		if err != nil {
			return exitError{exitUsage, err}
		}
		if !well {
			return exitError{code: exitFailure}
		}
		return nil
	}
	return cmd
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// loadPolicy loads a configuration file, a policy folder, or the file with the folder in place of its own.
func loadPolicy(ctx context.Context, file, dir string) (*loadedPolicy, error) {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("%s is not a policy folder; name a configuration with --config", dir)
	}
	if file == "" {
		folder, err := policy.ReadFolder(dir)
		if err != nil {
			return nil, err
		}
		if len(folder.Files) == 0 {
			return nil, fmt.Errorf("%s holds no rule files, Rego or data", dir)
		}
		engine, err := policy.New(ctx, policy.SourceAlone(folder))
		return &loadedPolicy{engine: engine}, err
	}
	cfg, err := loadConfig(file)
	if err != nil {
		return nil, err
	}
	if dir != "" {
		cfg.Security.PolicyDir = dir
	}
	source, err := server.LoadPolicy(ctx, cfg)
	if err != nil {
		return nil, err
	}
	engine, err := policy.New(ctx, source)
	return &loadedPolicy{engine, cfg, cfg.Agents}, err
}
