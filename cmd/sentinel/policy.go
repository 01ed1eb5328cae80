package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

func newPolicyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "policy",
		Example: "  sentinel policy lint\n  sentinel policy eval --user alice --method tasks/cancel",
		Short:   "Compile, try, test, lint, compare and suggest policy",
		Long: "Each command takes a configuration with its folder and bundles, or a policy folder alone.\n" +
			"Given both, the folder stands in for security.policy_dir.\n" +
			"None needs the gateway's secrets or its database.\n" +
			"The exit code is 0 when all is well, 1 on findings, and 2 on bad usage or input.",
		Args: cobra.NoArgs,
		RunE: showHelp,
	}
	cmd.AddCommand(newPolicyCompileCommand(), newPolicyEvalCommand(), newPolicyTestCommand(), newPolicyLintCommand(), newPolicyDiffCommand(), newPolicySuggestCommand())
	return cmd
}

// loadedPolicy is what a tool works on.
type loadedPolicy struct {
	engine *policy.Engine
	cfg    *config.Config // nil for a folder alone
	agents []config.Agent
	unset  config.Unset
	// leftOut says of each bundle that is not in the engine which secret it needs.
	leftOut []error
}

// policyFlags say which policy a tool works on.
type policyFlags struct {
	path     string
	archives map[string]string
}

func (f *policyFlags) addTo(cmd *cobra.Command) {
	addConfigFlag(cmd, &f.path)
	cmd.Flags().StringToStringVar(&f.archives, "bundle", nil, "read a bundle from a file and not from its source, as `NAME=FILE`")
}

// load warns of each bundle that it leaves out.
func (f *policyFlags) load(cmd *cobra.Command, file, dir string) (*loadedPolicy, error) {
	p, err := loadPolicy(cmd.Context(), file, dir, f.archives)
	if err != nil {
		return nil, exitError{exitUsage, err}
	}
	for _, why := range p.leftOut {
		cmd.PrintErrln("warning:", why)
	}
	return p, nil
}

// policyTool gives cmd the flags, the output and the exit codes that all the tools share.
// run gets the arguments that follow the folder, and reports whether all is well.
func policyTool(cmd *cobra.Command, run func(p *loadedPolicy, args []string) (toolResult, bool, error)) *cobra.Command {
	var (
		from   policyFlags
		asJSON bool
	)
	from.addTo(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	takesMore := cmd.Args != nil
	if !takesMore {
		cmd.Args = cobra.MaximumNArgs(1)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		file, dir := from.path, ""
		if len(args) > 0 && (!takesMore || isDir(args[0])) {
			if dir, args = args[0], args[1:]; !cmd.Flags().Changed("config") {
				file = ""
			}
		} else if isDir(file) {
			file, dir = "", file
		}
		p, err := from.load(cmd, file, dir)
		if err != nil {
			return err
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
func loadPolicy(ctx context.Context, file, dir string, archives map[string]string) (*loadedPolicy, error) {
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("%s is not a policy folder; name a configuration with --config", dir)
	}
	if file == "" {
		if len(archives) > 0 {
			return nil, errors.New("--bundle needs the configuration that has the bundle's keys; name it with --config")
		}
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
	cfg, unset, err := config.LoadForPolicy(file, os.LookupEnv)
	if err != nil {
		return nil, explainAbsence(file, err)
	}
	if dir != "" {
		cfg.Security.PolicyDir = dir
	}
	for name, archive := range archives {
		if !slices.ContainsFunc(cfg.Bundles, func(bundle config.Bundle) bool { return bundle.Name == name }) {
			return nil, fmt.Errorf("--bundle %s=%s: %s has no bundle of this name", name, archive, file)
		}
	}
	source, leftOut, err := server.LoadPolicyWithoutSecrets(ctx, cfg, unset, archives)
	if err != nil {
		return nil, err
	}
	engine, err := policy.New(ctx, source)
	if err != nil { // it may need what a bundle defines
		return nil, errors.Join(append([]error{err}, leftOut...)...)
	}
	return &loadedPolicy{engine, cfg, cfg.Agents, unset, leftOut}, nil
}
