package identity

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/internal/frontend"
)

// ConsolePath is where admins go once they have signed in.
const ConsolePath = "/admin/console"

// Admin is one of the service's admins, on a page that acts for them.
type Admin struct {
	directory.User
	service *Service
	call    *call
}

// FindAdmin checks a request's admin cookie. Whoever serves the page must also check a form's token before a change.
func (s *Service) FindAdmin(req *frontend.Request) (*Admin, error) {
	c := &call{Request: req, ctx: req.R.Context()}
	if err := s.findAdmin(c); err != nil {
		return nil, err
	}
	return &Admin{c.user.User, s, c}, nil
}

// FormToken goes into each of the admin's forms, where no other site can read it.
func (a *Admin) FormToken() string { return a.service.Seal(string(a.call.user.token.ID), true) }

// Sent reports whether a form's token is from this very sign-in.
func (a *Admin) Sent(formToken string) bool {
	return a.service.Open(string(a.call.user.token.ID), formToken, new(bool))
}

// Do runs "METHOD path" of the admin API with a body, under the request's record.
func (a *Admin) Do(request string, body any) (result any, err error) {
	method, path, _ := strings.Cut(request, " ")
	c := *a.call
	c.ctx, c.params = context.WithoutCancel(c.ctx), chi.NewRouteContext() // a browser drops the first request of a double click
	found := a.service.routes[method+" "+a.service.router.Find(c.params, method, path)]
	if found == nil || found.tier != adminTier {
		return nil, a.service.noRoute(path)
	}
	if c.given, err = json.Marshal(body); err != nil {
		return nil, err
	}
	c.Record.Operation, c.Record.ResourceType = "identity/"+found.operation, "identity"
	return a.service.run(&c, found)
}
