package console

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

// ServeHTTP serves the console on the management listener, which has checked Host and Origin.
func (c *Console) ServeHTTP(w http.ResponseWriter, from *http.Request) {
	protect(w.Header())
	r := &request{Operator: true, Form: from.URL.Query(), http: from, path: from.URL.Path, header: w.Header(), routes: c.routes(), forms: c.forms}
	r.routes["GET /sign-in"] = c.showSignIn
	r.answer = func(status int, contentType string, body []byte) {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = w.Write(body)
	}
	r.change = func(operation string, change func(manage.Actor) error) error {
		if !r.Unlocked {
			return c.refuseLocked(r, operation)
		}
		return c.manager.Audited(manage.TokenHolder, operation, change)
	}
	if from.Method == http.MethodPost {
		body, _ := egress.ReadAll(from.Body, maxFormBytes) // a form that cannot be read has no token
		r.Form, _ = url.ParseQuery(string(body))
	}
	if err := c.serveOperator(r); err != nil {
		refusal.From(err).Write(w, refusal.Format{Render: c.failurePage(r)})
	}
}

func (c *Console) serveOperator(r *request) error {
	token, isPost := c.manager.State().Config.MCP.Auth.Token, r.http.Method == http.MethodPost
	rest, inSession := strings.CutPrefix(r.path, sessionPath)
	if inSession {
		id, below, _ := strings.Cut(rest, "/")
		if r.path = "/" + below; c.sessions.holds(sessionPath+id, r.http, token) {
			r.Base = sessionPath + id
		}
	}
	inHeader, _ := c.manager.Authenticate(r.http.Header)
	r.ReadOnly, r.Unlocked = token == "", r.Base != "" || inHeader || isPost && c.manager.IsToken(r.Form.Get("token"))
	if r.Unlocked {
		r.sender = manage.TokenHolder + r.Base
	}
	switch {
	case r.serveStatic():
		return nil
	case isPost && r.path == "/sign-in":
		return c.signIn(r)
	case isPost && r.path == "/sign-out":
		return c.signOut(r)
	case !isPost && inSession && r.Base == "": // a copied link, or a sign-in that has ended
		r.Form.Del(receiptParameter)
		return r.redirect(r.pageAt(withQuery(r.path, r.Form), "/"))
	default:
		return c.route(r)
	}
}

// askForToken stands in for a page that is only for those who have Unlocked the console.
func (c *Console) askForToken(r *request, section string) error {
	return c.show(r, section, "locked", nil)
}

func (c *Console) showSignIn(r *request) error {
	if r.Here = r.pageAt(r.Form.Get("back"), "/"); r.Unlocked {
		return r.redirect(r.Base + r.Here)
	}
	return c.askForToken(r, "Sign in")
}

func (c *Console) signIn(r *request) error {
	const operation = "console/sign_in"
	page, token := r.pageAt(r.Form.Get("back"), "/"), c.manager.State().Config.MCP.Auth.Token
	if !c.manager.IsToken(strings.TrimSpace(r.Form.Get("token"))) {
		err := c.refuseLocked(r, operation)
		if r.back = page; r.Form.Has("alone") {
			r.back = withQuery("/sign-in", url.Values{"back": {page}})
		}
		return r.showAtForm(err)
	}
	return c.manager.Audited(manage.TokenHolder, operation, func(manage.Actor) error {
		cookie := c.sessions.start(token)
		r.header.Add("Set-Cookie", cookie.String())
		return r.redirect(cookie.Path + page)
	})
}

func (c *Console) signOut(r *request) error {
	if r.Base != "" {
		r.header.Add("Set-Cookie", c.sessions.end(r.Base).String())
	}
	return r.redirect("/")
}

// refuseLocked records what was asked for without the token, and returns its refusal.
func (c *Console) refuseLocked(r *request, operation string) error {
	if r.ReadOnly || r.Form.Get("token") == "" {
		return c.manager.RefuseAnonymous(operation)
	}
	return c.manager.Audited("", operation, func(actor manage.Actor) error {
		actor.Record.AuthScheme = string(auth.SchemeNone)
		return refusal.Hinted(refusal.AuthInvalid, "That is the wrong token. Give the value of mcp.auth.token")
	})
}
