// Package approval is the pages on which people approve calling agents, and revoke them.
//
// An approval covers exactly the request that was shown. It needs a sign-in from the last five
// minutes and, for anything not marked as a low risk, a passkey, which only a code from the
// operator can enrol: an agent that drives the person's browser has neither. No form can be
// sent from another site, and a client's words stay text.
package approval

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/idempotency"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// Path is where a person enters a user code.
	Path = "/device"

	appsPath    = Path + "/apps"
	passkeyPath = Path + "/passkey"
	signInPath  = Path + "/sign-in"
	signOutPath = Path + "/sign-out"

	freshness    = 5 * time.Minute
	maxFormBytes = 64 << 10
	htmlType     = "text/html; charset=utf-8"
)

var (
	//go:embed pages.html
	markup embed.FS
	//go:embed pages.css
	style string
	//go:embed pages.js
	script string
)

// Pages serves them under one configuration.
type Pages struct {
	root    *config.Config
	ledger  *ledger.Ledger
	catalog *catalog.Source
	people  *identity.Service // nil without identity

	templates *template.Template
	policy    string // the Content-Security-Policy
}

// New returns the pages. Without people there is only one, which says to ask the operator.
func New(root *config.Config, from *ledger.Ledger, offered *catalog.Source, people *identity.Service) *Pages {
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return &Pages{
		root: root, ledger: from, catalog: offered, people: people,
		policy: fmt.Sprintf("default-src 'none'; style-src %s; script-src %s; form-action 'self'; base-uri 'none'; frame-ancestors 'none'", hash(style), hash(script)),
		templates: template.Must(template.New("").Funcs(template.FuncMap{
			"style":  func() template.CSS { return template.CSS(style) }, //nolint:gosec // it is our own file
			"script": func() template.JS { return template.JS(script) },  //nolint:gosec // likewise
			"link":   func(below string) string { return root.ExternalURL + Path + below },
		}).ParseFS(markup, "pages.html")),
	}
}

// Owns reports whether a path is one of the pages'.
func Owns(path string) bool { return path == Path || strings.HasPrefix(path, Path+"/") }

// pageRequest is a request for a page.
type pageRequest struct {
	*frontend.Request
	person *identity.Person // nil if nobody is signed in
	form   url.Values       // the query, or the body of a POST
	answer func(page []byte)
	// problem is why a form was refused. It is shown on refusedPage.
	problem     string
	refusedPage []byte
}

func (v *pageRequest) user() string { return string(v.person.ID) }

func (v *pageRequest) isFresh() bool { return time.Since(v.person.SignedIn) < freshness }

// Extension plugs the pages into the gateway, under a name for records.
func (p *Pages) Extension(protocol string) frontend.Extension {
	return frontend.Extension{Protocol: protocol, Owns: Owns, Serve: p.serve}
}

// serve answers with a page, or returns a refusal that is written as one.
func (p *Pages) serve(from *frontend.Request) error {
	v := &pageRequest{Request: from, form: from.R.URL.Query()}
	v.W.Header().Set("Cache-Control", "no-store")
	v.W.Header().Set("Content-Security-Policy", p.policy)
	v.W.Header().Set("Referrer-Policy", "same-origin")
	v.Render = func(entry refusal.Entry) (string, []byte) {
		if v.refusedPage == nil {
			v.refusedPage = p.render(v, "notice", notice{"That did not work", entry.Hint + ".", p.linkTo(Path, v.userCode()), "Start again"})
		}
		return htmlType, v.refusedPage
	}
	v.answer = func(page []byte) { v.Answer(http.StatusOK, htmlType, page) }
	path := strings.TrimSuffix(v.R.URL.Path, "/")
	found, known := map[string]struct {
		operation string
		handle    func(*pageRequest) error
	}{
		"GET " + Path: {"approval.show", p.showRequest}, "POST " + Path: {"approval", p.once(p.resolve)},
		"GET " + appsPath: {"apps.show", p.showApps}, "POST " + appsPath: {"apps.revoke", p.revoke},
		"GET " + passkeyPath: {"passkey.show", p.showPasskey}, "POST " + passkeyPath: {"passkey.enroll", p.once(p.enrolPasskey)},
		"GET " + signInPath: {"sign_in", p.startSignIn}, "POST " + signOutPath: {"sign_out", p.signOut},
	}[v.R.Method+" "+path]
	if v.Record.ResourceType = "agent_auth"; known {
		v.Record.Route, v.Record.Operation = path, "agent_auth/"+found.operation
	}
	switch err := v.Admit(); {
	case err != nil:
		return err
	case !known:
		return refusal.Hinted(refusal.NotFound, "There is no such page")
	case p.people == nil && v.R.Method != http.MethodGet:
		return refusal.Hinted(refusal.Forbidden, "Only the operator approves agents here")
	case p.people == nil:
		return p.show(v, "operator", ledger.UserCode(v.form.Get("code")))
	}
	if err := p.identify(v); err != nil {
		return err
	}
	if v.person != nil || path == signInPath || path == signOutPath {
		return found.handle(v)
	}
	if v.R.Method == http.MethodGet {
		return p.askToSignIn(v, path)
	}
	return p.signInAgain(v, path, refusal.Hinted(refusal.AuthRequired, "Your sign-in has ended, and nothing was changed"))
}

// identify finds who is signed in, and reads the form of a POST that one of their own pages sent.
func (p *Pages) identify(v *pageRequest) (err error) {
	if v.person, err = p.people.PersonOf(v.R); v.person != nil {
		v.Record.AuthScheme, v.Record.Subject, v.Record.Email = string(auth.SchemeBearer), v.user(), string(v.person.Email)
	}
	if err != nil || v.R.Method == http.MethodGet {
		return err
	}
	body, err := v.Body(maxFormBytes)
	if err != nil {
		return err
	}
	if v.form, _ = url.ParseQuery(string(body)); v.person == nil {
		return nil // the form then only says where to go after signing in
	}
	if v.Record.Change = true; subtle.ConstantTimeCompare([]byte(v.form.Get("form_token")), []byte(v.person.FormToken)) != 1 {
		return refusal.Hinted(refusal.Forbidden, "This form is not from your present sign-in, so nothing was changed")
	}
	return nil
}

func (p *Pages) askToSignIn(v *pageRequest, page string) error {
	type provider struct{ Name, Link string }
	var providers []provider
	for _, known := range p.root.Identity.Providers {
		query := url.Values{"provider": {known.Name}, "page": {page}, "code": {v.userCode()}}
		providers = append(providers, provider{known.Name, p.root.ExternalURL + signInPath + "?" + query.Encode()})
	}
	return p.show(v, "sign-in", providers)
}

// signInAgain writes a refusal as the page that cures it.
func (p *Pages) signInAgain(v *pageRequest, page string, err error) error {
	return v.refuseOn(err, func(v *pageRequest) error { return p.askToSignIn(v, page) })
}

func (p *Pages) signOut(v *pageRequest) error {
	if err := p.people.SignOut(v.Request); err != nil {
		return err
	}
	return v.redirect(p.linkTo(Path, ""))
}

func (v *pageRequest) redirect(to string) error {
	v.W.Header().Set("Location", to)
	v.Answer(http.StatusSeeOther, "", nil)
	return nil
}

// linkTo is the address of a page, with a user code if there is one.
func (p *Pages) linkTo(page, code string) string {
	if code != "" {
		page += "?code=" + code
	}
	return p.root.ExternalURL + page
}

// startSignIn builds the way back itself, so that no link can choose one.
func (p *Pages) startSignIn(v *pageRequest) error {
	back := Path
	if page := v.form.Get("page"); page == appsPath || page == passkeyPath {
		back = page
	}
	if code := v.userCode(); code != "" {
		back += "?code=" + code
	}
	return p.people.BeginSignIn(v.Request, v.form.Get("provider"), back)
}

func (v *pageRequest) userCode() string { return ledger.UserCode(v.form.Get("code")) }

func (p *Pages) render(v *pageRequest, name string, content any) []byte {
	var page bytes.Buffer
	if err := p.templates.ExecuteTemplate(&page, name, struct {
		Person         *identity.Person
		Form           url.Values
		Nonce, Problem string
		Content        any
	}{v.person, v.form, idempotency.NewNonce(), v.problem, content}); err != nil {
		panic(err) // the templates and their types are ours; the gateway answers 500
	}
	return page.Bytes()
}

func (p *Pages) show(v *pageRequest, name string, content any) error {
	v.answer(p.render(v, name, content))
	return nil
}
