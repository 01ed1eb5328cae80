package main

import (
	"encoding"

	"github.com/spf13/cobra"
)

func requireFlags(cmd *cobra.Command, names ...string) *cobra.Command {
	for _, name := range names {
		_ = cmd.MarkFlagRequired(name) // it fails only for a flag that does not exist
	}
	return cmd
}

// textFlag adds a flag whose value checks itself, so that a bad one is a usage error.
func textFlag(cmd *cobra.Command, value encoding.TextUnmarshaler, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) error { return value.UnmarshalText([]byte(text)) })
}

// completeWith has the shell offer these words for a flag.
func completeWith(cmd *cobra.Command, flag string, words []string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)) // it fails only for a flag that does not exist
}
