package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestGeneratedCommands(t *testing.T) {
	h.WantGenerated(t, "../../docs/reference/commands.md", "commands", func(string) string {
		index, sections := "| Command | Purpose |\n| --- | --- |\n", ""
		for _, cmd := range newRootCommand().Commands() {
			if name := cmd.Name(); cmd.IsAvailableCommand() && name != "completion" { // cobra's own, which the page introduces
				index += fmt.Sprintf("| [`%s`](#sentinel-%s) | %s |\n", name, name, cmd.Short)
				sections += commandSection(cmd, "##")
			}
		}
		return index + sections
	})
}

func commandSection(cmd *cobra.Command, heading string) string {
	about := cmd.Long
	if about == "" {
		about = cmd.Short + "."
	}
	about = regexp.MustCompile(`(?m)^#.*`).ReplaceAllString(about, "`$0`") // a YAML comment is no heading
	section := fmt.Sprintf("\n%s %s\n\n%s\n", heading, cmd.CommandPath(), about)
	if !cmd.HasAvailableSubCommands() {
		flags := cmd.LocalFlags().FlagUsages() + cmd.InheritedFlags().FlagUsages()
		return section + fmt.Sprintf("\n```text\n%s\n%s\nExample:\n%s\n```\n", cmd.UseLine(), flags, strings.TrimRight(cmd.Example, "\n"))
	}
	if only := cmd.Commands(); len(only) == 1 && only[0].Short == cmd.Short {
		section = "" // it would say the same twice
	}
	for _, below := range cmd.Commands() {
		if below.IsAvailableCommand() {
			section += commandSection(below, "###")
		}
	}
	return section
}
