package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/config"
)

func newInitCommand() *cobra.Command {
	var path, profile string
	cmd := &cobra.Command{
		Use:     "init",
		Short:   "Write a commented sentinel.yaml",
		Example: "  sentinel init --profile prod",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			content, err := config.Profile(profile)
			if err != nil {
				return exitError{exitUsage, err}
			}
			if err := createFile(path, content); err != nil {
				return err
			}
			next := "Put your agent's URL in it, then run 'sentinel serve'."
			if strings.EqualFold(profile, "prod") {
				next = "Replace each example.com in it, check it with 'sentinel doctor', then run 'sentinel serve'.\n" +
					"It grants nothing to a token without a role: see security.rbac in it."
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. %s\n", path, next)
			return err
		},
	}
	addConfigFlag(cmd, &path)
	cmd.Flags().StringVar(&profile, "profile", "dev", "one of "+strings.Join(config.ProfileNames(), ", "))
	completeWith(cmd, "profile", config.ProfileNames())
	return cmd
}

// createFile never overwrites, and keeps the file to its owner since it may come to hold secrets.
func createFile(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, and was left as it is", path)
	}
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Close())
}
