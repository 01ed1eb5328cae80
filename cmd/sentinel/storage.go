package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/tasks"
)

func newStorageCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "storage",
		Example: "  sentinel storage copy --to postgres://sentinel@db.example.com/sentinel",
		Short:   "Move the database from SQLite to PostgreSQL",
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	cmd.AddCommand(newStorageCopyCommand())
	return cmd
}

func newStorageCopyCommand() *cobra.Command {
	var path, to string
	cmd := &cobra.Command{
		Use:   "copy --to URL",
		Short: "Copy the SQLite database in storage.dir to an empty PostgreSQL database",
		Long: "Copy the SQLite database in storage.dir to an empty PostgreSQL database, whole or not at all.\n" +
			"Stop the gateway first. To keep the password off the command line, put it in PGPASSWORD.",
		Example: "  sentinel storage copy --to postgres://sentinel@db.example.com/sentinel",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := config.CheckPostgresURL(config.Secret(to)); err != nil {
				return exitError{exitUsage, fmt.Errorf("--to: %w", err)}
			}
			cfg, err := loadConfig(path)
			if err != nil {
				return err
			}
			copied, err := store.Copy(cmd.Context(), cfg.Storage.Dir, config.Secret(to), tasks.Flush)
			if err != nil {
				return err
			}
			for _, table := range copied {
				fmt.Fprintf(cmd.OutOrStdout(), "%9d %s\n", table.Rows, table.Table)
			}
			fmt.Fprintln(cmd.OutOrStdout(), "Copied. Set storage.url to this database, and start the gateway.")
			return nil
		},
	}
	addConfigFlag(cmd, &path)
	cmd.Flags().StringVar(&to, "to", "", "the `URL` of the PostgreSQL database")
	return requireFlags(cmd, "to")
}
