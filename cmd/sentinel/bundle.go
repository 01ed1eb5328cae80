package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/bundles"
)

func newBundleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "bundle",
		Example: "  sentinel bundle keygen --out policy\n  sentinel bundle build policy --key policy.key",
		Short:   "Build, sign and verify policy bundles",
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	cmd.AddCommand(newBundleKeygenCommand(), newBundleBuildCommand(), newBundleVerifyCommand())
	return cmd
}

func newBundleKeygenCommand() *cobra.Command {
	var name string
	cmd := &cobra.Command{
		Use:     "keygen --out NAME",
		Short:   "Write a new ES256 key pair as NAME.key and NAME.pub",
		Example: "  sentinel bundle keygen --out policy",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			private, public, err := bundles.GenerateKey()
			if err != nil {
				return err
			}
			if err := createFile(name+".key", private); err != nil {
				return err
			}
			if err := createFile(name+".pub", public); err != nil {
				return errors.Join(err, os.Remove(name+".key"))
			}
			if err := os.Chmod(name+".pub", 0o644); err != nil { //nolint:gosec // gateways read it as another user
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %[1]s.key, which signs and must stay secret, and %[1]s.pub, for bundles[].public_keys.\n", name)
			return err
		},
	}
	cmd.Flags().StringVarP(&name, "out", "o", "", "the `name` of the two files, without an extension")
	return requireFlags(cmd, "out")
}

func newBundleVerifyCommand() *cobra.Command {
	var (
		keyFiles []string
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:     "verify FILE --key FILE",
		Short:   "Check a bundle's signature and limits as a gateway does",
		Example: "  sentinel bundle verify bundle.tar.gz --key policy.pub",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			keys, err := bundles.ReadPublicKeys(keyFiles)
			if err != nil {
				return exitError{exitUsage, err}
			}
			archive, err := bundles.ReadArchive(args[0])
			if errors.Is(err, bundles.ErrUnavailable) {
				return exitError{exitUsage, fmt.Errorf("the bundle %w", err)}
			}
			var bundle *bundles.Bundle
			if err == nil {
				bundle, err = bundles.Verify(archive, keys)
			}
			if err != nil {
				return fmt.Errorf("%s is refused: %w", args[0], err)
			}
			return describeBundle(cmd, "Verified", args[0], bundle, asJSON)
		},
	}
	cmd.Flags().StringArrayVar(&keyFiles, "key", nil, "a PEM `file` with a public key that may have signed; repeat it for several")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return requireFlags(cmd, "key")
}

func describeBundle(cmd *cobra.Command, verb, file string, bundle *bundles.Bundle, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(map[string]any{
			"file": file, "revision": bundle.Revision, "serial": bundle.Serial, "files": len(bundle.Files),
		})
	}
	serial := "none"
	if bundle.Serial != 0 {
		serial = fmt.Sprintf("%d, built %s", bundle.Serial, time.UnixMicro(bundle.Serial).UTC().Format(time.RFC3339))
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s %s (revision: %q, files: %d, serial: %s)\n", verb, file, bundle.Revision, len(bundle.Files), serial)
	return err
}
