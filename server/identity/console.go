package identity

import (
	"cmp"
	"context"
	"encoding/json"
	"net/url"
	"regexp"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/refusal"
)

// ConsolePath is where admins go once they have signed in.
const ConsolePath = "/admin/console"

// pagesPerMinute is how many requests one admin may make of the console.
const pagesPerMinute = 1200

var isConsolePage = regexp.MustCompile(`^(/[a-z-]+)+$`)

// consolePage returns next, which a link gave, if it stays within the console, and otherwise its first page.
func consolePage(next string) string {
	path, rawQuery, _ := strings.Cut(next, "?")
	query, _ := url.ParseQuery(rawQuery)
	if next = strings.TrimSuffix(path+"?"+query.Encode(), "?"); path != "/" && !isConsolePage.MatchString(path) || len(next) > maxEchoed {
		return "/"
	}
	return next
}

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

// AdmitAdmin is the request's Admit, and FindAdmin. An admin has a limit of their own in the place of their address's.
func (s *Service) AdmitAdmin(req *frontend.Request) (admin *Admin, err error) {
	find := func() error {
		admin, err = s.FindAdmin(req)
		return err
	}
	if s.adminTokenOf(req.R) != nil {
		err = req.AdmitVerified(find)
	} else if err = req.Admit(); err == nil {
		err = find()
	}
	if err != nil {
		return nil, err
	}
	return admin, req.Limit("on one admin's pages", pagesPerMinute, string(admin.ID))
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
	params := chi.NewRouteContext()
	found := a.service.routes[method+" "+a.service.router.Find(params, method, path)]
	if found == nil || found.tier != adminTier {
		return nil, a.service.noRoute(path)
	}
	return a.run(found, params, body)
}

// AddMember puts someone into a workspace, whether or not they have ever signed in.
func (a *Admin) AddMember(workspace, email, role string) error {
	enrol := &route{tier: adminTier, operation: "members.add", effect: creates, handle: a.service.enrol}
	_, err := a.run(enrol, chi.NewRouteContext(), map[string]string{"workspace_id": workspace, "email": email, "role": role})
	return err
}

func (a *Admin) run(found *route, params *chi.Context, body any) (result any, err error) {
	c := *a.call
	c.ctx, c.params = context.WithoutCancel(c.ctx), params // a browser drops the first request of a double click
	if c.given, err = json.Marshal(body); err != nil {
		return nil, err
	}
	c.Record.Operation, c.Record.ResourceType = "identity/"+found.operation, "identity"
	return a.service.run(&c, found)
}

func (s *Service) enrol(c *call) (any, error) {
	given, err := body[struct {
		Workspace directory.ID    `json:"workspace_id"`
		Email     directory.Email `json:"email"`
		Role      directory.Role  `json:"role"`
	}](c)
	if err != nil {
		return nil, err
	}
	workspace, err := s.dir.Workspace(c.ctx, given.Workspace)
	if err != nil {
		return nil, err
	}
	added, err := s.dir.Enrol(c.ctx, []directory.Enrolment{{Email: given.Email, Workspace: workspace.Slug, Role: given.Role}})
	if err != nil || added.MembershipsAdded == 0 {
		return nil, cmp.Or[error](err, refusal.Hinted(refusal.Conflict, "This user is a member already"))
	}
	user, _ := s.dir.UserWithEmail(c.ctx, given.Email) // only for the record
	c.Record.ResourceID, c.Record.Reason = string(user.ID), "joins "+string(workspace.ID)+" as "+string(given.Role)
	return nil, nil
}
