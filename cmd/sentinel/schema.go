package main

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/config"
)

func newSchemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the JSON Schema of the configuration, for editors",
		Long: "Print the JSON Schema of the configuration. An editor with the YAML language server uses it if the file starts with:\n" +
			"# yaml-language-server: $schema=sentinel.schema.json",
		Example: "  sentinel schema > sentinel.schema.json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			encoder := json.NewEncoder(cmd.OutOrStdout())
			encoder.SetIndent("", "  ")
			return encoder.Encode(config.Schema())
		},
	}
}
