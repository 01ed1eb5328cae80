package console

import (
	"cmp"
	"crypto/subtle"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/refusal"
)

// ApproversExtension serves the approvals page to identity's users, each of whom sees what they may decide.
func (c *Console) ApproversExtension(cfg *config.Config, people *identity.Service) frontend.Extension {
	external, _ := url.Parse(cfg.ExternalURL) // it was checked
	providers := cfg.Identity.Providers
	return frontend.Extension{
		Protocol: approval.Protocol,
		Owns:     func(path string) bool { return strings.HasPrefix(path+"/", approval.PagePath+"/") },
		Serve: func(req *frontend.Request) (err error) {
			protect(req.W.Header())
			r := &request{
				Base: external.Path + approval.PagePath, Section: "Approvals", ForApprovers: true,
				Form: req.R.URL.Query(), http: req.R, header: req.W.Header(), answer: req.Answer,
			}
			r.path, r.forms = cmp.Or(strings.TrimPrefix(req.R.URL.Path, approval.PagePath), "/"), people.Forms()
			req.Render, req.Record.Route, req.Record.ResourceType = c.failurePage(r), approval.PagePath+"/*", approval.Protocol
			if err := req.Admit(); err != nil || r.serveStatic() {
				return err
			}
			if r.Person, err = people.PersonOf(req.R); err != nil {
				return refusal.OfStorage(err)
			}
			r.routes = routes{
				"GET /": func(r *request) error { return c.show(r, "Approvals", "approvers-sign-in", providers) },
				"POST /": func(*request) error {
					return refusal.Hinted(refusal.AuthRequired, "Your sign-in has ended, and nothing was changed. Sign in again")
				},
				"POST /sign-out": func(r *request) error {
					req.Record.Operation = "identity/logout"
					return cmp.Or(people.SignOut(req), r.backTo("/"))
				},
				"GET /sign-in": func(r *request) error { return people.BeginSignIn(req, r.Form.Get("provider"), approval.PagePath) },
			}
			if r.Person == nil {
				return c.route(r)
			}
			return c.serveApprover(r, people, req)
		},
	}
}

func (c *Console) serveApprover(r *request, people *identity.Service, req *frontend.Request) error {
	person, record := r.Person, req.Record
	record.AuthScheme, record.Subject, record.Email = string(auth.SchemeBearer), string(person.ID), string(person.Email)
	record.Operation = approval.Protocol + "/list"
	if err := req.RefuseBlocked(record.Subject, record.Email); err != nil {
		return err
	}
	isOwn := func(formToken string) bool {
		return subtle.ConstantTimeCompare([]byte(formToken), []byte(person.FormToken)) == 1
	}
	if err := r.readForm(req, isOwn); err != nil {
		return err
	}
	by := reviewer{console: c, people: people, visit: req, user: &person.User}
	r.sender, r.routes["GET /"], r.routes["POST /"] = string(person.ID), by.show, by.decide
	return c.route(r)
}
