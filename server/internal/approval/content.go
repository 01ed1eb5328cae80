package approval

import (
	"bytes"
	"cmp"
	"maps"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/jsonscan"
	"github.com/sentinel/sentinel/server/internal/jsontree"
	"github.com/sentinel/sentinel/server/internal/safetext"
)

const (
	indent = "  "
	// maxIndentBytes keeps a deep document from growing many times over. One that could is shown on one line.
	maxIndentBytes = 1 << 20
)

// content writes the whole call for approvers, like an HTTP request. Only credentials are left out.
func (c *Call) content() (string, error) {
	var head strings.Builder
	head.WriteString(c.Sent.HTTPMethod + " " + cmp.Or(c.Sent.Path, "/"))
	if query := c.redactedQuery(); len(query) > 0 {
		head.WriteString("?" + query.Encode())
	}
	for _, extensions := range c.Extensions {
		head.WriteString("\nA2A-Extensions: " + extensions)
	}
	if len(c.Sent.Body) == 0 {
		return visible(head.String(), '\n'), nil
	}
	body, err := redactedBody(c.Sent)
	if err != nil {
		return "", err
	}
	var options []jsontext.Options
	if shape := jsonscan.Measure(body); 2*shape.Values*shape.Depth*int64(len(indent)) <= maxIndentBytes {
		options = append(options, jsontext.WithIndent(indent))
	}
	err = body.Format(options...)
	return visible(head.String()+"\n\n"+string(body), '\n'), err
}

func (c *Call) redactedQuery() url.Values {
	query := maps.Clone(c.Sent.Query)
	for _, key := range c.APIKeys {
		if key.In == a2a.InQuery && query.Has(key.Name) {
			query.Set(key.Name, "redacted")
		}
	}
	return query
}

// redactedBody is a copy of the body without a webhook's token and credentials.
func redactedBody(call *a2a.Call) (jsontext.Value, error) {
	if call.Binding != a2a.JSONRPC {
		return bytes.Clone(call.RedactedParams()), nil
	}
	envelope, err := jsontree.Scan(call.Body, func(string) bool { return false }) // the agent gets its other members too
	if err != nil {
		return nil, err
	}
	var edits []jsontree.Edit
	if params := new(jsontree.Reader).Field(envelope, "params"); params != nil {
		edits = append(edits, jsontree.Edit{Old: params, New: call.RedactedParams()})
	}
	return bytes.Clone(envelope.Apply(edits)), nil
}

// visible writes as a JSON escape each character, other than keep, that is invisible, changes the text's direction or controls a terminal.
func visible(text string, keep rune) string {
	const brailleBlank = '\u2800'
	return safetext.Escape(text, func(r rune) bool {
		return r != keep && (r < ' ' || r > '~') && (r == brailleBlank || safetext.IsHidden(r))
	})
}

// visibleLine is visible for a name, which has no line break.
func visibleLine(text string) string { return visible(text, ' ') }

func visibleLines(texts []string) (lines []string) {
	for _, text := range texts {
		lines = append(lines, visibleLine(text))
	}
	return lines
}
