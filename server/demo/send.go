package demo

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"unicode"

	"github.com/sentinel/sentinel/server/egress"
)

// maxShown is how much of a response Send reads.
const maxShown = 1 << 20

// Send sends one message to url in A2A 1.0 over JSON-RPC, with a part for text and one for data if they are
// not empty. It describes the response for a person, and reports whether that is a result.
func Send(ctx context.Context, url, token, text string, data json.RawMessage) (shown string, ok bool, _ error) {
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
	if err != nil {
		return "", false, err
	}
	defer resp.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(resp.Body, maxShown)); err != nil {
		return "", false, err
	}
	shown, ok = describe(body)
	return fmt.Sprintf("%d %s", resp.StatusCode, strings.Map(printable, strings.TrimSpace(shown))), ok, nil
}

// describe gives the gateway's error or the agent's text. Any other body, such as a task, is shown as it is.
func describe(body []byte) (_ string, ok bool) {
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

// printable keeps an agent's text from controlling the terminal.
func printable(r rune) rune {
	if unicode.IsControl(r) && r != '\n' && r != '\t' {
		return unicode.ReplacementChar
	}
	return r
}
