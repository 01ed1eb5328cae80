package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"time"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/cases"
	"github.com/sentinel/sentinel/server/policy/lint"
)

func newBundleBuildCommand() *cobra.Command {
	var (
		keyFile, revision, output string
		asJSON                    bool
	)
	cmd := &cobra.Command{
		Use:     "build DIR --key FILE",
		Short:   "Compile a policy folder, run its tests, and sign it",
		Example: `  sentinel bundle build policy --key policy.key --revision "$(git rev-parse --short HEAD)" -o bundle.tar.gz`,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			key, keyErr := bundles.ReadPrivateKey(keyFile)
			folder, folderErr := policy.ReadFolder(args[0])
			if err := errors.Join(keyErr, folderErr, bundles.CheckRevision(revision)); err != nil {
				return exitError{exitUsage, err}
			}
			files := maps.Clone(folder.Files)
			maps.DeleteFunc(files, func(name string, _ []byte) bool { return policy.IsTest(name) })
			if len(files) == 0 {
				return exitError{exitUsage, fmt.Errorf("%s holds no policy; for a bundle without rules, add a file with 'policies: []'", args[0])}
			}
			if err := testFolder(cmd.Context(), folder, cmd.ErrOrStderr()); err != nil {
				return err
			}
			if revision == "" {
				revision = folder.Revision
			}
			bundle, err := bundles.Build(files, revision, time.Now(), key)
			if err != nil {
				return err
			}
			if err := bundle.Save(output); err != nil {
				return fmt.Errorf("write %s: %w", output, err)
			}
			return describeBundle(cmd, "Wrote", output, bundle, asJSON)
		},
	}
	cmd.Flags().StringVar(&keyFile, "key", "", "the PEM `file` with the private key, RSA or EC")
	cmd.Flags().StringVar(&revision, "revision", "", "the `name` of this version in records (default: a digest of the policy)")
	cmd.Flags().StringVarP(&output, "output", "o", "bundle.tar.gz", "the `file` to write")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return requireFlags(cmd, "key")
}

// testFolder fails unless the folder compiles and passes its own tests. Findings are only shown: another source may resolve them.
func testFolder(ctx context.Context, folder policy.Folder, out io.Writer) error {
	engine, err := policy.New(ctx, policy.SourceAlone(folder))
	if err != nil {
		return err
	}
	for _, finding := range lint.Check(ctx, engine, nil) {
		fmt.Fprintln(out, "warning:", finding)
	}
	report, err := cases.Run(ctx, engine, nil)
	if err != nil {
		return err
	}
	if len(report.Results) > 0 {
		_, err = fmt.Fprint(out, report)
	}
	if report.Failed > 0 {
		return errors.New("no bundle was written, because a test failed")
	}
	return err
}
