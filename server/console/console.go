// Package console is the operator's web pages, on the actions of package manage.
//
// Pages are rendered on the server, and load nothing from elsewhere. Text from callers and cards
// stays text. On the management listener anyone may read all but approvals, and a change needs the token.
// On the main listener only an admin may do either, and a change needs their form's token. The approvals
// page alone is also served to everyone who signs in, and shows what each may decide.
package console

import (
	"bytes"
	"crypto/rand"
	"embed"
	"html/template"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	securityPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	htmlType     = "text/html; charset=utf-8"
	maxFormBytes = 64 << 10
)

//go:embed templates static
var files embed.FS

// Console renders the pages of one gateway.
type Console struct {
	manager   *manage.Manager
	templates *template.Template
	ticketKey string
}

// New returns a console that acts through manager.
func New(manager *manage.Manager) *Console {
	return &Console{manager, template.Must(template.New("").Funcs(formats()).ParseFS(files, "templates/*.html")), rand.Text()}
}

// request is a request for a page, on either listener. Templates see its exported fields.
type request struct {
	// Base starts each link, and Section is the part of the console that is open.
	Base, Section string
	// Admin is nil on the management listener.
	Admin *admin
	// Unlocked is set for an admin, and for whoever has given the management token.
	Unlocked bool
	// ForApprovers is set on the page of those who need be no admin. Person is who has signed in there, or nil.
	ForApprovers bool
	Person       *identity.Person
	// Form is the query, or the body of a POST.
	Form url.Values
	Page any
	// ReloadFailure heads every page but those that a stranger may see.
	ReloadFailure *manage.ReloadFailure

	http   *http.Request
	header http.Header // of the answer
	answer func(status int, contentType string, body []byte)
	// change runs one of manage's changes, if whoever asks may make it.
	change func(operation string, change func(manage.Actor) error) error
}

// routes are handlers, by method and path.
type routes = map[string]func(*request) error

func (c *Console) routes() routes {
	all := routes{
		"GET /agents": c.showAgents, "POST /agents": c.resolveCard,
		"GET /approvals": c.serveOperatorsApprovals, "POST /approvals": c.serveOperatorsApprovals,
	}
	for _, more := range []routes{c.decisionRoutes(), c.policyRoutes(), c.controlRoutes()} {
		maps.Copy(all, more)
	}
	return all
}

// askForToken stands in for a page that is only for those who have Unlocked the console.
func (c *Console) askForToken(r *request, section string) error {
	return c.show(r, section, "locked", nil)
}

func protect(header http.Header) {
	header.Set("Content-Security-Policy", securityPolicy)
	header.Set("Cache-Control", "no-store")
	header.Set("Referrer-Policy", "same-origin") // under no-referrer, a form's Origin would be null
}

// serveStatic reports whether the path is a file's, and answers if so.
func (r *request) serveStatic(below string) bool {
	if !strings.HasPrefix(below, "/static/") {
		return false
	}
	content, err := files.ReadFile(below[1:])
	if err == nil {
		r.answer(http.StatusOK, mime.TypeByExtension(path.Ext(below)), content)
	}
	return err == nil
}

func (r *request) route(below string, routes map[string]func(*request) error) error {
	handle := routes[strings.Replace(r.http.Method, http.MethodHead, http.MethodGet, 1)+" "+below]
	if handle == nil {
		return refusal.Hinted(refusal.NotFound, "The console has no such page")
	}
	return handle(r)
}

func (c *Console) render(r *request, name string, page any) []byte {
	var out bytes.Buffer
	r.Page = page
	if err := c.templates.ExecuteTemplate(&out, name, r); err != nil {
		panic(err) // the templates and their types are ours
	}
	return out.Bytes()
}

func (c *Console) show(r *request, section, name string, page any) error {
	r.Section, r.ReloadFailure = section, c.manager.Health().ReloadFailure
	r.answer(http.StatusOK, htmlType, c.render(r, name, page))
	return nil
}

// failurePage writes a refusal as a page.
func (c *Console) failurePage(r *request) refusal.Renderer {
	return func(entry refusal.Entry) (string, []byte) { return htmlType, c.render(r, "failure", entry) }
}

// backTo ends a change, so that reloading the page does not make it again.
func (r *request) backTo(page string) error {
	r.header.Set("Location", r.Base+page)
	r.answer(http.StatusSeeOther, htmlType, nil)
	return nil
}
