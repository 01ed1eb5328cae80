package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

func newPolicyCompileCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:     "compile [FOLDER] -o DIR",
		Short:   "Write the complete Rego and data, for stock OPA",
		Example: "  sentinel policy compile -o out\n  opa eval -d out -i input.json data.sentinel.decision",
	}
	cmd.Flags().StringVarP(&out, "out", "o", "", "the `folder` to write to")
	requireFlags(cmd, "out")
	return policyTool(cmd, func(p *loadedPolicy, _ []string) (toolResult, bool, error) {
		if len(p.leftOut) > 0 {
			return nil, false, errors.New("nothing was written, since the policy is not complete")
		}
		files, err := p.engine.Export(out)
		return compiledPolicy{out, p.engine.Revision(), files}, true, err
	})
}

type compiledPolicy struct {
	Dir      string   `json:"dir"`
	Revision string   `json:"revision"`
	Files    []string `json:"files"`
}

func (c compiledPolicy) String() string {
	return fmt.Sprintf("Wrote %d files to %s (%s)\n", len(c.Files), c.Dir, c.Revision)
}
