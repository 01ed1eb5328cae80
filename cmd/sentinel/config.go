package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
)

const defaultConfigFile = "sentinel.yaml"

func addConfigFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVarP(path, "config", "c", defaultConfigFile, "the configuration `file`")
}

func loadConfig(path string) (*config.Config, error) {
	cfg, err := config.Load(path, os.LookupEnv)
	return cfg, explainAbsence(path, err)
}

// parseConfig is for a command that needs only one block. If the syntax is sound, the tree comes even with an error.
func parseConfig(path string) (*yamldoc.Node, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, explainAbsence(path, err)
	}
	return yamldoc.Parse(path, text, yamldoc.Options{LookupEnv: os.LookupEnv, ReadFiles: true})
}

func explainAbsence(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s does not exist: write one with 'sentinel init', or name another with --config", path)
	}
	return err
}
