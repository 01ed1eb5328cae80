package console

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/server/refusal"
)

// mistake is a form that was refused.
type mistake struct {
	Text  string
	typed url.Values
	// placed is set once its form has shown it. If the page has no such form, it goes AtTop.
	placed, AtTop bool
}

// showAtForm has a refusal written as the page that the form was on.
func (r *request) showAtForm(err error) error {
	entry := refusal.From(err).Entry()
	r.Mistake = &mistake{Text: inPlainWords(entry), typed: r.Form}
	r.refusedPage = r.renderPage(r.back)
	r.Mistake = nil
	return err
}

// inPlainWords names a field of the admin API as its form does: "body/redirect_uris/0: …" becomes "Redirect URIs, number 1: …".
func inPlainWords(entry refusal.Entry) string {
	place, problem, found := strings.Cut(entry.Hint, ": ")
	if steps := strings.Split(place, "/"); entry.Reason == refusal.InvalidBody && found && len(steps) > 1 && steps[1] != "" {
		field := strings.ReplaceAll(steps[1], "_", " ")
		if field = strings.Replace(field, "uris", "URIs", 1); len(steps) > 2 {
			index, _ := strconv.Atoi(steps[2])
			field += ", number " + strconv.Itoa(index+1)
		}
		return strings.ToUpper(field[:1]) + field[1:] + ": " + problem + "."
	}
	return strings.TrimSuffix(entry.Hint, ".") + "."
}

// namedForm is one form of a page, for the template "form".
type namedForm struct {
	Request      *request
	Name, Anchor string
	// Problem is why it was just refused, or "".
	Problem string
	typed   url.Values
}

// Named returns the form whose name is made of parts, which no other form of the page has.
func (r *request) Named(parts ...any) namedForm {
	name := strings.Join(strings.Fields(fmt.Sprintln(parts...)), "-")
	form := namedForm{Request: r, Name: name, Anchor: anchorOf(name)}
	if m := r.Mistake; m != nil && m.typed.Get("form") == name {
		m.placed, form.Problem, form.typed = true, m.Text, m.typed
	}
	return form
}

func anchorOf(name string) string { return "at-" + name }

// Get is what was typed into a field, if the form was just refused.
func (f namedForm) Get(field string) string { return f.typed.Get(field) }

// Or is Get for a field that starts with a value.
func (f namedForm) Or(field string, initial any) string {
	if f.typed == nil {
		return fmt.Sprint(initial)
	}
	return f.typed.Get(field)
}
