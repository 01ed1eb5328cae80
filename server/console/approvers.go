package console

import (
	"cmp"
	"crypto/subtle"
	"net/http"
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
			below := cmp.Or(strings.TrimPrefix(req.R.URL.Path, approval.PagePath), "/")
			req.Render, req.Record.Route, req.Record.ResourceType = c.failurePage(r), approval.PagePath+"/*", approval.Protocol
			if err := req.Admit(); err != nil || r.serveStatic(below) {
				return err
			}
			if r.Person, err = people.PersonOf(req.R); err != nil {
				return refusal.OfStorage(err)
			}
			page := func(r *request) error { return c.serveApprover(r, people, req) }
			if r.Person == nil {
				page = func(r *request) error { return c.askToSignIn(r, providers) }
			}
			return r.route(below, map[string]func(*request) error{
				"GET /": page, "POST /": page,
				"GET /sign-in": func(r *request) error { return people.BeginSignIn(req, r.Form.Get("provider"), approval.PagePath) },
			})
		},
	}
}

func (c *Console) askToSignIn(r *request, providers []config.Provider) error {
	if r.http.Method == http.MethodPost {
		return refusal.Hinted(refusal.AuthRequired, "Your sign-in has ended. Go back, and reload the page")
	}
	r.answer(http.StatusOK, htmlType, c.render(r, "approvers-sign-in", providers))
	return nil
}

func (c *Console) serveApprover(r *request, people *identity.Service, req *frontend.Request) error {
	person, record := r.Person, req.Record
	record.AuthScheme, record.Subject, record.Email = string(auth.SchemeBearer), string(person.ID), string(person.Email)
	record.Operation = approval.Protocol + "/list"
	isOwn := func(formToken string) bool {
		return subtle.ConstantTimeCompare([]byte(formToken), []byte(person.FormToken)) == 1
	}
	if err := r.readForm(req, isOwn); err != nil {
		return err
	}
	page, err := c.review(r, reviewer{people: people, visit: req, user: &person.User})
	if err != nil {
		return err
	}
	page.Action, page.FormToken = r.Base, person.FormToken
	r.answer(http.StatusOK, htmlType, c.render(r, "approvals", page))
	return nil
}
