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

func (c *call) renderPage(entry refusal.Entry) (contentType string, body []byte) {
	if c.restartURL == "" {
		return htmlType, notice("Sign-in failed", entry.Hint+". Go back to the page where you began.", "", "")
	}
	return htmlType, notice("Sign-in failed", entry.Hint+". To use another account, sign out at the provider first.", c.restartURL, "Start again")
}

func notice(title, text, link, linkText string) []byte {
	title = html.EscapeString(title)
	if link != "" {
		link = `<p><a href="` + html.EscapeString(link) + `">` + linkText + `</a></p>`
	}
	return []byte(`<!doctype html><html lang="en"><meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark"><title>` +
		title + `</title><h1>` + title + `</h1><p>` + html.EscapeString(text) + "</p>" + link + "</html>\n")
}
