// Sentinel is a policy-as-code security gateway for A2A agents.
//
// Every command exits 0 when all is well, 1 on a failure or a finding, and 2 on bad usage.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(execute(ctx, newRootCommand()))
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "sentinel",
		Short:         "A policy-as-code security gateway for A2A agents",
		Example:       "  sentinel demo\n  sentinel serve --agent http://127.0.0.1:9000",
		Version:       versionLine(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(newDemoCommand(), newInitCommand(), newValidateCommand(), newDoctorCommand(), newServeCommand(), newHealthcheckCommand(), newVersionCommand())
	root.AddCommand(newPolicyCommand(), newAccessCommand(), newAuditCommand(), newBundleCommand(), newIdentityCommand(), newDelegationCommand())
	root.AddCommand(newAgentsCommand(), newAgentAuthCommand(), newStorageCommand())
	root.AddCommand(newStatusCommand(), newDecisionsCommand(), newExplainCommand(), newApprovalsCommand())
	root.AddCommand(newBlockCommand(), newUnblockCommand(), newBlocksCommand(), newCallsCommand(), newKeysCommand(), newQuotasCommand())
	root.AddCommand(newSchemaCommand())
	addHelpers(root)
	explainArguments(root)
	root.SetFlagErrorFunc(suggestFlag)
	root.SetVersionTemplate("{{.Version}}\n")
	return root
}

// showHelp runs a command that only groups others. Without it, cobra would let an unknown one exit 0.
func showHelp(cmd *cobra.Command, _ []string) error { return cmd.Help() }

// exitError is a failure with an exit code of its own. Without a cause it has been reported already.
type exitError struct {
	code  int
	cause error
}

func (e exitError) Error() string { return fmt.Sprint(e.cause) }

func execute(ctx context.Context, root *cobra.Command) int {
	accepted := false // whether the flags and arguments were
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		accepted = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if !accepted {
		root.PrintErrf("%v\nSee '%s --help'.\n", err, cmd.CommandPath())
		return exitUsage
	}
	exit, ok := errors.AsType[exitError](err)
	if !ok {
		exit = exitError{exitFailure, err}
	}
	if exit.cause != nil {
		root.PrintErrln(exit.cause)
	}
	return exit.code
}
