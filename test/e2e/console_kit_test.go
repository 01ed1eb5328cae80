package e2e

import (
	"html"
	"net/url"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// signInToConsole returns a browser that has given the management token. Its URL has the sign-in's path.
func signInToConsole(t *testing.T, g *h.Gateway) *h.Gateway {
	t.Helper()
	browser := g.Management().Browser(t)
	browser.URL += strings.TrimSuffix(submitForm(browser, "/sign-in", "token", mcpToken).Want(t, 303).Header.Get("Location"), "/")
	return browser
}

// formOn is the body that a browser sends for the first form of page that contains marker: its hidden fields, and pairs.
func formOn(t *testing.T, page, marker string, pairs ...string) string {
	t.Helper()
	for _, form := range regexp.MustCompile(`(?s)<form method="post".*?</form>`).FindAllString(page, -1) {
		if !strings.Contains(form, marker) {
			continue
		}
		fields := url.Values{}
		for _, field := range regexp.MustCompile(`type="hidden" name="(\w+)"(?: value="([^"]*)")?`).FindAllStringSubmatch(form, -1) {
			fields.Set(field[1], html.UnescapeString(field[2]))
		}
		for i := 0; i < len(pairs); i += 2 {
			fields.Set(pairs[i], pairs[i+1])
		}
		return fields.Encode()
	}
	t.Fatalf("no form has %s in:\n%s", marker, page)
	return ""
}

// pageAfter follows the redirect that ends a change.
func pageAfter(t *testing.T, browser *h.Gateway, sent *h.Response) string {
	t.Helper()
	from, err := url.Parse(browser.URL)
	h.Must(t, err)
	to, err := from.Parse(sent.Want(t, 303).Header.Get("Location"))
	h.Must(t, err)
	return browser.Visit(to.String()).Want(t, 200).Body
}
