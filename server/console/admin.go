package console

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/agentauth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

// admin is who uses the console on the main listener, and what they can reach.
type admin struct {
	*identity.Admin
	directory *directory.Directory
	agentAuth *agentauth.Service // nil when it is off
	reviewer  reviewer
}

// Extension serves the console to identity's admins. It must come before identity's own extension.
func (c *Console) Extension(cfg *config.Config, people *identity.Service, agentAuth *agentauth.Service) frontend.Extension {
	external, _ := url.Parse(cfg.ExternalURL) // it was checked
	routes := c.routes()
	maps.Copy(routes, c.adminRoutes())
	return frontend.Extension{
		Protocol: manage.ConsoleProtocol,
		Owns:     func(path string) bool { return strings.HasPrefix(path+"/", identity.ConsolePath+"/") },
		Serve: func(req *frontend.Request) error {
			protect(req.W.Header())
			r := &request{Base: external.Path + identity.ConsolePath, Form: req.R.URL.Query(), http: req.R, header: req.W.Header(), answer: req.Answer}
			r.path, r.routes, r.forms = cmp.Or(strings.TrimPrefix(req.R.URL.Path, identity.ConsolePath), "/"), routes, people.Forms()
			req.Render, req.Record.Route, req.Record.ResourceType = c.failurePage(r), identity.ConsolePath+"/*", manage.ConsoleProtocol
			signedIn, err := people.AdmitAdmin(req)
			if err != nil && !needsSignIn(err) {
				return err
			}
			if r.serveStatic() {
				return nil
			}
			if err != nil {
				r.refusedPage = c.askToSignIn(r, cfg, err)
				if r.path == "/sign-out" && req.R.Method == http.MethodPost {
					return cmp.Or(people.SignOut(req), err)
				}
				return err
			}
			if err := req.RefuseBlocked(string(signedIn.ID), string(signedIn.Email)); err != nil { // or they could lift their own block
				return err
			}
			r.Unlocked, r.sender = true, string(signedIn.ID)
			r.Admin = &admin{signedIn, people.Directory(), agentAuth, reviewer{c, people, req, &signedIn.User, true}}
			r.change = func(operation string, change func(manage.Actor) error) error {
				req.Record.Operation = operation
				return change(manage.Actor{Record: req.Record})
			}
			if err := r.readForm(req, signedIn.Sent); err != nil {
				return err
			}
			return c.route(r)
		},
	}
}

func needsSignIn(err error) bool {
	refused := refusal.From(err)
	return refused.Status() == http.StatusUnauthorized || refused.Reason == refusal.Forbidden
}

// askToSignIn returns the page for someone who is no admin. It leads on to the page that they asked for, or sent a form from.
func (c *Console) askToSignIn(r *request, cfg *config.Config, refused error) []byte {
	page := fields{"Config": cfg, "Next": r.pageAt(withQuery(r.path, r.Form), "/")}
	switch {
	case refusal.From(refused).Reason == refusal.Forbidden:
		page["Why"] = inPlainWords(refusal.From(refused).Entry())
	case r.http.Method == http.MethodPost && r.path != "/sign-out":
		page["Why"] = "Your sign-in has ended, and nothing was changed."
		page["Next"] = r.pageAt(strings.TrimPrefix(r.http.Referer(), cfg.ExternalURL+identity.ConsolePath), "/")
	}
	return c.render(r, "sign-in", page)
}

// readForm reads a POST on the main listener, and refuses one whose token is not that of the sign-in.
func (r *request) readForm(req *frontend.Request, isOwn func(formToken string) bool) error {
	if req.R.Method != http.MethodPost {
		return nil
	}
	body, err := req.Body(maxFormBytes)
	if req.Record.Change = true; err != nil {
		return err
	}
	if r.Form, _ = url.ParseQuery(string(body)); !isOwn(r.Form.Get("form_token")) {
		return refusal.Hinted(refusal.Forbidden, "This form is not from your present sign-in, so nothing was changed. Open the page again")
	}
	return nil
}

func (c *Console) adminRoutes() map[string]func(*request) error {
	return map[string]func(*request) error{
		"GET /people": c.showPeople, "POST /people": changePerson,
		"GET /workspaces": c.showWorkspaces, "POST /workspaces": addWorkspace,
		"GET /workspace": c.showWorkspace, "POST /workspace": changeMembers,
		"GET /apps": c.showApps, "POST /apps": changeApps,
		"GET /connected": c.showConnected, "POST /connected": changeConnected,
		"GET /approvals":  func(r *request) error { return r.Admin.reviewer.show(r) },
		"POST /approvals": func(r *request) error { return r.Admin.reviewer.decide(r) },
		"POST /sign-out": func(r *request) error {
			if _, err := r.Admin.Do("POST /auth/admin/logout", nil); err != nil {
				return err
			}
			return r.backTo("/")
		},
	}
}

type fields = map[string]any

// do makes a change through identity's admin API, and confirms it with notice.
func (r *request) do(request string, body fields, notice string) error {
	if _, err := r.Admin.Do(request, body); err != nil {
		return err
	}
	return r.done("%s", notice)
}

// subject is what the form's page called the thing that it changes.
func (r *request) subject(otherwise string) string { return cmp.Or(r.Form.Get("subject"), otherwise) }

// id is a field of the form that is to be one segment of a path.
func (r *request) id(name string) string { return url.PathEscape(r.Form.Get(name)) }

func unknownAction() error {
	return refusal.Hinted(refusal.InvalidRequest, "Use one of the page's buttons")
}
