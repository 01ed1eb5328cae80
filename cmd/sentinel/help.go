package main

import (
	"github.com/spf13/cobra"
)

// addHelpers adds cobra's own commands, with examples as every other has.
func addHelpers(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for example, path := range map[string][]string{
		"sentinel help policy eval":                                       {"help"},
		"sentinel completion bash > /etc/bash_completion.d/sentinel":      {"completion"},
		"source <(sentinel completion bash)":                              {"completion", "bash"},
		"source <(sentinel completion zsh)":                               {"completion", "zsh"},
		"sentinel completion fish | source":                               {"completion", "fish"},
		"sentinel completion powershell | Out-String | Invoke-Expression": {"completion", "powershell"},
	} {
		cmd, _, _ := root.Find(path) // they were just added
		cmd.Example = "  " + example
	}
}
