package main

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// explainArguments makes cmd, and each command below it, show how it is used when it gets the wrong arguments.
// Cobra would call a file's name an unknown command, and would quote an argument that may be a token.
func explainArguments(cmd *cobra.Command) {
	var subcommands []string
	for _, below := range cmd.Commands() {
		subcommands = append(subcommands, below.Name())
		explainArguments(below)
	}
	check := cmd.Args
	if check == nil {
		return
	}
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		switch err := check(cmd, args); {
		case err == nil:
			return nil
		case len(subcommands) > 0 && len(args) > 0:
			return fmt.Errorf("%w%s", err, yamldoc.Suggest(args[0], subcommands))
		default:
			return fmt.Errorf("wrong number of arguments: %d\nUsage:\n  %s\nExample:\n%s", len(args), cmd.UseLine(), cmd.Example)
		}
	}
}

var flagInHelp = regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[\w-]+)`)

// suggestFlag adds the nearest of cmd's flags to the error for an unknown one.
func suggestFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[interface {
		error
		GetSpecifiedName() string
	}](err)
	if !ok {
		return err
	}
	var flags []string
	for _, match := range flagInHelp.FindAllStringSubmatch(cmd.Flags().FlagUsages(), -1) {
		flags = append(flags, match[1])
	}
	if name := unknown.GetSpecifiedName(); len(name) > 1 && cmd.Flags().Lookup(name) == nil {
		return fmt.Errorf("%w%s", err, yamldoc.Suggest("--"+name, flags))
	}
	return err
}
