package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/egress"
)

// maxShown is how much of a response is read.
const maxShown = 1 << 20

func newDemoSendCommand() *cobra.Command {
	var token, data string
	cmd := &cobra.Command{
		Use:   "send URL TEXT",
		Short: "Send one message to an agent, and print the status and the response",
		Long: "Send one message in A2A 1.0 over JSON-RPC, and print the HTTP status and the response. It exits 1 on an error.\n" +
			"To reach an agent that speaks another dialect, set its translate key to true in the gateway's configuration.",
		Example: "  sentinel demo send http://127.0.0.1:8080/agents/echo/ hello --token \"$TOKEN\"\n" +
			`  sentinel demo send http://127.0.0.1:8080/agents/echo/ refund --data '{"amount": 900}'`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !strings.HasPrefix(args[0], "http://") && !strings.HasPrefix(args[0], "https://") {
				return exitError{exitUsage, errors.New("give the agent's URL first, such as http://127.0.0.1:8080/agents/echo/")}
			}
			if data != "" && !json.Valid([]byte(data)) {
				return exitError{exitUsage, errors.New(`--data must be JSON, such as '{"amount": 900}'`)}
			}
			shown, ok, err := sendMessage(cmd.Context(), args[0], token, args[1], json.RawMessage(data))
			if err != nil {
				return err
			}
			if _, err := fmt.Fprintln(cmd.OutOrStdout(), shown); err != nil || ok {
				return err
			}
			return exitError{code: exitFailure}
		},
	}
	cmd.Flags().StringVar(&token, "token", "", "send this API key or JWT as the bearer `token`")
	cmd.Flags().StringVar(&data, "data", "", "add a data part with this `JSON`")
	return cmd
}

// sendMessage sends one message to url in A2A 1.0 over JSON-RPC, with a part for text and one for data if they are
// not empty. It describes the response for a person, and reports whether that is a result.
func sendMessage(ctx context.Context, url, token, text string, data json.RawMessage) (shown string, ok bool, _ error) {
	type object = map[string]any
	var parts []object
	if text != "" {
		parts = append(parts, object{"text": text})
	}
	if len(data) > 0 {
		parts = append(parts, object{"data": data})
	}
	body, err := json.Marshal(object{"jsonrpc": "2.0", "id": 1, "method": "SendMessage",
		"params": object{"message": object{"messageId": rand.Text(), "role": "ROLE_USER", "parts": parts}}})
	if err != nil {
		return "", false, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return "", false, err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("A2A-Version", "1.0")
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := egress.Trusted(nil).Do(req)
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" {
		return "", false, fmt.Errorf("%w; is the gateway running, and on this port?", dial)
	}
	if err != nil {
		return "", false, err
	}
	defer resp.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(resp.Body, maxShown)); err != nil {
		return "", false, err
	}
	shown, ok = describeResponse(body)
	return fmt.Sprintf("%d %s", resp.StatusCode, strings.Map(withoutControls, strings.TrimSpace(shown))), ok, nil
}

// describeResponse gives the gateway's error or the agent's text. Any other body, such as a task, is shown as it is.
func describeResponse(body []byte) (_ string, ok bool) {
	var response struct {
		Result *struct {
			Message struct{ Parts []struct{ Text string } }
		}
		Error struct {
			Reason, Hint string
			RequestID    string `json:"request_id"`
		}
	}
	_ = json.Unmarshal(body, &response) // a body of another shape is shown as it is
	if e := response.Error; e.Reason != "" {
		return fmt.Sprintf("%s: %s\nrequest id: %s", e.Reason, e.Hint, e.RequestID), false
	}
	if response.Result == nil {
		return string(body), false
	}
	var text strings.Builder
	for _, part := range response.Result.Message.Parts {
		text.WriteString(part.Text)
	}
	return cmp.Or(text.String(), string(body)), true
}

// withoutControls keeps an agent's text from controlling the terminal.
func withoutControls(r rune) rune {
	if unicode.IsControl(r) && r != '\n' && r != '\t' {
		return unicode.ReplacementChar
	}
	return r
}
