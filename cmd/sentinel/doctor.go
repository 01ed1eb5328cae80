package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/config"
)

// maxTokenInput is more than the gateway takes, so that it is the one to refuse a long token.
const maxTokenInput = 64 << 10

func newDoctorCommand() *cobra.Command {
	var (
		path, token, tokenFile string
		asJSON                 bool
		from                   = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	)
	cmd := &cobra.Command{
		Use:     "doctor",
		Short:   "Try a configuration's agents, issuers, bundles, storage and collector, and change nothing",
		Example: "  sentinel doctor\n  sentinel doctor --token-file token.jwt\n  print-token | sentinel doctor --token - --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if _, err := os.Stat(token); err == nil {
				cmd.PrintErrln("warning: --token takes the token itself. If you meant the file of that name, give it with --token-file")
			}
			if cmd.Flags().Changed("token") || cmd.Flags().Changed("token-file") {
				if token, err = readToken(cmd.InOrStdin(), token, tokenFile); err != nil {
					return exitError{exitUsage, err}
				}
			}
			report, ok := server.Diagnose(cmd.Context(), func() (*config.Config, error) { return loadConfig(path) }, token, from)
			if err := printResult(cmd.OutOrStdout(), report, asJSON); err != nil || ok {
				return err
			}
			return exitError{code: exitFailure}
		},
	}
	addConfigFlag(cmd, &path)
	cmd.Flags().StringVar(&token, "token", "", "explain this `token` or API key; - reads it from standard input, which keeps it out of the process list")
	cmd.Flags().StringVar(&tokenFile, "token-file", "", "explain the token in this `file`")
	cmd.MarkFlagsMutuallyExclusive("token", "token-file")
	textFlag(cmd, &from, "ip", "the `address` that the token's calls come from (default 127.0.0.1)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// readToken names no path in its errors, since a token may have been given for one.
func readToken(source io.Reader, token, path string) (string, error) {
	var err error
	if path != "" {
		var file *os.File
		if file, err = os.Open(path); err == nil {
			defer file.Close()
			source = file
		}
	}
	if err == nil && (path != "" || token == "-") {
		var content []byte
		asUTF8 := unicode.BOMOverride(encoding.Nop.NewDecoder()) // Windows PowerShell saves UTF-16
		content, err = io.ReadAll(transform.NewReader(io.LimitReader(source, maxTokenInput), asUTF8))
		token = string(content)
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err
	}
	if err != nil {
		return "", fmt.Errorf("the token cannot be read: %w", err)
	}
	if token = unwrapToken(token); token == "" {
		return "", errors.New("the token is empty")
	}
	return token, nil
}

// unwrapToken takes a token as people copy it: in quotes, as a header line, or in a token endpoint's whole answer.
func unwrapToken(text string) string {
	var answer struct {
		Access string `json:"access_token"`
		ID     string `json:"id_token"`
	}
	if json.Unmarshal([]byte(text), &answer) == nil {
		text = cmp.Or(answer.Access, answer.ID, text)
	}
	text = strings.TrimSpace(text)
	if len(text) > 1 && text[0] == text[len(text)-1] && strings.ContainsRune(`"'`, rune(text[0])) {
		text = text[1 : len(text)-1]
	}
	if name, value, _ := strings.Cut(text, ":"); strings.EqualFold(name, "Authorization") {
		text = value
	}
	return strings.TrimSpace(text)
}
