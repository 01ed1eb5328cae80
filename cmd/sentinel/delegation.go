package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server"
)

func newDelegationCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "delegation",
		Example: "  sentinel delegation rotate-key",
		Short:   "Manage the key that signs caller tokens",
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	cmd.AddCommand(newRotateKeyCommand())
	return cmd
}

func newRotateKeyCommand() *cobra.Command {
	var path string
	var after time.Duration
	var revoke bool
	cmd := &cobra.Command{
		Use:   "rotate-key",
		Short: "Store a new key for caller tokens, with no failed call",
		Long: "Store a new key for caller tokens. Running gateways publish it within a second, and sign with it once agents have had time to fetch it.\n" +
			"The old key is accepted until its last token has expired.",
		Example: "  sentinel delegation rotate-key\n  sentinel delegation rotate-key --revoke",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			const replicasKnowIt = 2 * time.Second
			if after < replicasKnowIt {
				return exitError{exitUsage, errors.New("--after: give the replicas at least 2s to learn of the key, or use --revoke")}
			}
			cfg, err := loadConfig(path)
			if err != nil {
				return err
			}
			id, othersEnd, err := server.RotateCallerKey(cmd.Context(), cfg, after, revoke)
			switch {
			case err != nil:
			case revoke:
				fmt.Fprintf(cmd.OutOrStdout(), "Stored the key %s. The earlier stored keys and their tokens have ended.\n", id)
			default:
				fmt.Fprintf(cmd.OutOrStdout(), "Stored the key %s, which signs in %v. The earlier keys end at %s.\n", id, after, othersEnd.UTC().Format(time.RFC3339))
			}
			return err
		},
	}
	addConfigFlag(cmd, &path)
	cmd.Flags().DurationVar(&after, "after", 15*time.Minute, "how long the key is published before it signs: at least 2s, and longer than agents cache the key set")
	cmd.Flags().BoolVar(&revoke, "revoke", false, "for a key that has leaked: sign with the new one at once, and end all open chains")
	cmd.MarkFlagsMutuallyExclusive("after", "revoke")
	return cmd
}
