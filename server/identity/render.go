package identity

import (
	"encoding/json"
	"html"
	"strings"

	"github.com/sentinel/sentinel/server/refusal"
)

const htmlType = "text/html; charset=utf-8"

// renderDetail writes a refusal as the service's SDKs expect it, with the gateway's reason beside.
func renderDetail(entry refusal.Entry) (contentType string, body []byte) {
	var detail any = entry.Hint
	if entry.Reason == refusal.InvalidBody {
		field, problem, _ := strings.Cut(entry.Hint, ": ")
		detail = []map[string]any{{"loc": strings.Split(field, "/"), "msg": problem, "type": "value_error"}}
	}
	body, _ = json.Marshal(map[string]any{"detail": detail, "reason": entry.Reason}) // strings cannot fail
	return "application/json", body
}

func renderPage(entry refusal.Entry) (contentType string, body []byte) {
	return htmlType, notice("Sign-in failed", entry.Hint+".")
}

func notice(title, text string) []byte {
	title = html.EscapeString(title)
	return []byte(`<!doctype html><html lang="en"><meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark"><title>` +
		title + `</title><h1>` + title + `</h1><p>` + html.EscapeString(text) + "</p></html>\n")
}
