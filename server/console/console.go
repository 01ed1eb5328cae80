// Package console is the operator's web pages, on the actions of package manage.
//
// Pages are rendered on the server, and load nothing from elsewhere. Text from callers and cards
// stays text. On the management listener anyone may read the present state; a change, and a page that
// tells more, needs the token. On the main listener only an admin may do either, and a change needs their
// form's token. The approvals page alone is also served to everyone who signs in, and shows what each may
// decide. A form acts once, however often it is sent.
package console

import (
	"bytes"
	"embed"
	"html/template"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/internal/idempotency"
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
	version   string // of the static files

	// These are the management listener's, which each replica has for itself.
	sessions *sessions
	forms    idempotency.Store
}

// New returns a console that acts through manager.
func New(manager *manage.Manager) *Console {
	return &Console{
		manager: manager, templates: template.Must(template.New("").Funcs(formats()).ParseFS(files, "templates/*.html")),
		version: staticVersion(), sessions: &sessions{}, forms: idempotency.InMemory(),
	}
}

// request is a request for a page, on either listener. Templates see its exported fields.
type request struct {
	// Base starts each link, and Section is the part of the console that is open.
	Base, Section string
	// Here is the page's own path and query, below Base.
	Here string
	// Operator is set on the management listener, and ReadOnly if that has no token.
	Operator, ReadOnly bool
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
	// Nonce goes into the page's forms. Done and Mistake are how the form that led here has ended.
	Nonce   string
	Done    *outcome
	Mistake *mistake

	http    *http.Request
	path    string // below Base
	routes  routes
	version string
	header  http.Header // of the answer
	answer  func(status int, contentType string, body []byte)
	// change runs one of manage's changes, if whoever asks may make it.
	change func(operation string, change func(manage.Actor) error) error

	// sender is who has signed in, or "". What they send is remembered in forms.
	sender string
	forms  idempotency.Store
	// back is the page that a form was on. The form ends in an outcome, or in that page with its error.
	back        string
	outcome     *outcome
	refusedPage []byte
}

// routes are handlers, by method and path.
type routes = map[string]func(*request) error

func (c *Console) routes() routes {
	all := routes{
		"GET /agents": c.showAgents, "POST /agents": c.resolveCard,
		"GET /approvals": c.showApprovals, "POST /approvals": c.decideApproval,
	}
	for _, more := range []routes{c.decisionRoutes(), c.policyRoutes(), c.controlRoutes()} {
		maps.Copy(all, more)
	}
	return all
}

func protect(header http.Header) {
	header.Set("Content-Security-Policy", securityPolicy)
	header.Set("Cache-Control", "no-store")
	header.Set("Referrer-Policy", "same-origin") // under no-referrer, a form's Origin would be null
}

func (c *Console) route(r *request) error {
	handle := r.routes[strings.Replace(r.http.Method, http.MethodHead, http.MethodGet, 1)+" "+r.path]
	if handle == nil {
		return refusal.Hinted(refusal.NotFound, "The console has no such page")
	}
	if r.http.Method == http.MethodPost {
		r.Here = r.path
		return c.submit(r, handle)
	}
	r.recall()
	r.Form.Del("token")  // it counts in no address, and must not spread to links
	if r.Form.Has("q") { // a phone's keyboard, or a paste, adds a space
		r.Form.Set("q", strings.TrimSpace(r.Form.Get("q")))
	}
	r.Here = withQuery(r.path, r.Form)
	return handle(r)
}

func (c *Console) render(r *request, name string, page any) []byte {
	var out bytes.Buffer
	r.Page, r.Nonce, r.version = page, idempotency.NewNonce(), c.version
	if err := c.templates.ExecuteTemplate(&out, name, r); err != nil {
		panic(err) // the templates and their types are ours
	}
	if m := r.Mistake; m != nil && !m.placed && !m.AtTop {
		m.AtTop = true
		return c.render(r, name, page)
	}
	return out.Bytes()
}

func (c *Console) show(r *request, section, name string, page any) error {
	if r.Section = section; !r.ForApprovers {
		r.ReloadFailure = c.manager.Health().ReloadFailure
	}
	r.answer(http.StatusOK, htmlType, c.render(r, name, page))
	return nil
}

// failurePage writes a refusal as a page.
func (c *Console) failurePage(r *request) refusal.Renderer {
	return func(entry refusal.Entry) (string, []byte) {
		if r.refusedPage != nil {
			return htmlType, r.refusedPage
		}
		return htmlType, c.render(r, "failure", entry)
	}
}

// link is an entry of the navigation.
type link struct{ Section, Path string }

// Navigation lists the sections that whoever asks can open.
func (r *request) Navigation() (links []link) {
	if r.Operator || r.Admin != nil {
		links = []link{
			{"Decisions", "/"}, {"Calls", "/calls"}, {"Approvals", "/approvals"}, {"Agents", "/agents"},
			{"Policy", "/policy"}, {"Blocks", "/blocks"}, {"Keys", "/keys"}, {"Quotas", "/quotas"},
		}
	}
	if r.Admin != nil {
		links = append(links, link{"People", "/people"}, link{"Workspaces", "/workspaces"}, link{"Apps", "/apps"}, link{"Connected agents", "/connected"})
	}
	return links
}
