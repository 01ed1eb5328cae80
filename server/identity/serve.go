package identity

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

// route is one endpoint.
type route struct {
	request string // the method and the pattern
	tier    tier
	// operation names it in records. One that changes something is never sampled away.
	operation string
	effect    effect
	// handle returns the JSON to answer with, or nil if it has answered or there is no content.
	handle func(*call) (any, error)
}

func (r *route) parts() (method, pattern string) {
	method, pattern, _ = strings.Cut(r.request, " ")
	return method, pattern
}

type effect int

const (
	reads effect = iota
	changes
	creates
	// browses marks a route as a page that a person is sent to, whose refusals are HTML.
	browses
)

// call is a request whose route and credentials are known.
type call struct {
	*frontend.Request
	ctx     context.Context
	params  *chi.Context
	user    *principal            // nil in tiers without one
	service *directory.ServiceApp // likewise
	given   []byte                // stands for the body when a page acts for an admin
	// restartURL is where a person whose sign-in fails can start again, or "".
	restartURL string
}

// id returns an id from the path, or "" if the route has none of that name.
func (c *call) id(name string) directory.ID {
	id, _ := directory.Parse[directory.ID](c.params.URLParam(name))
	return id
}

func (s *Service) mount(routes []route) {
	s.router, s.routes = chi.NewMux(), map[string]*route{}
	for i := range routes {
		method, pattern := routes[i].parts()
		s.router.Method(method, pattern, http.NotFoundHandler()) // it only finds patterns
		s.routes[routes[i].request] = &routes[i]
	}
}

func (s *Service) serve(req *frontend.Request) error {
	ctx := fair.As(req.R.Context(), fair.Identity, limits.AddressKey(req.Address()))
	c := &call{Request: req, ctx: ctx, params: chi.NewRouteContext()}
	c.W.Header().Set("Cache-Control", "no-store")
	c.W.Header().Set("Pragma", "no-cache")
	path := strings.TrimSuffix(c.R.URL.Path, "/")
	c.Render, c.Record.ResourceType, c.Record.Route = renderDetail, "identity", s.router.Find(c.params, c.R.Method, path)
	found := s.routes[c.R.Method+" "+c.Record.Route]
	if found != nil {
		if c.Record.Operation = "identity/" + found.operation; found.effect == browses {
			c.Render = c.renderPage
			if strings.HasPrefix(path, "/auth/admin/") {
				c.restartURL = s.issuer + ConsolePath + "/"
			}
		}
	}
	if err := c.Admit(); err != nil {
		return err
	}
	if s.answersPreflight(c) {
		return nil
	}
	if found == nil {
		return s.noRoute(path)
	}
	if err := s.admit(c, found); err != nil {
		return err
	}
	result, err := s.run(c, found)
	if err != nil {
		return err
	}
	return c.reply(found.effect, result)
}

// run checks the ids in the path, and handles a request that has been admitted.
func (s *Service) run(c *call, found *route) (any, error) {
	for _, name := range c.params.URLParams.Keys {
		if strings.HasSuffix(name, "id") {
			id, err := parsed[directory.ID](name, c.params.URLParam(name))
			if err != nil {
				return nil, err
			}
			c.Record.ResourceID = string(id)
		}
	}
	c.Record.Change = found.effect != reads
	result, err := found.handle(c)
	if err == nil && found.tier == adminTier && found.effect != reads {
		c.Record.Cause = s.dir.NoteActivity(c.ctx, found.operation, c.user.Email, c.Record.ResourceID) // the change has been made, and the audit log has it
	}
	return result, err
}

// admit judges the credentials.
func (s *Service) admit(c *call, found *route) error {
	refused := s.authenticate(c, found.tier)
	// A backend or an admin makes more requests than a person who signs in, and has the gateway's own limits.
	if refused != nil || c.service == nil && found.tier != adminTier {
		refused = cmp.Or(c.limit("all", s.cfg.RateLimit.All), refused)
	}
	return refused
}

func (c *call) limit(key string, perMinute int) error {
	return c.Limit("identity.rate_limit."+key, perMinute, limits.AddressKey(c.Address()))
}

// limited gives an endpoint a bucket of its own for each address.
func limited(key string, perMinute int, handle func(*call) (any, error)) func(*call) (any, error) {
	return func(c *call) (any, error) {
		if err := c.Limit("identity.rate_limit."+key, perMinute, c.Record.Route+limits.AddressKey(c.Address())); err != nil {
			return nil, err
		}
		return handle(c)
	}
}

func (s *Service) noRoute(path string) error {
	allowed := slices.DeleteFunc([]string{http.MethodGet, http.MethodPost, http.MethodPatch, http.MethodDelete}, func(method string) bool {
		return !s.router.Match(chi.NewRouteContext(), method, path)
	})
	if len(allowed) > 0 {
		return &refusal.Error{Reason: refusal.MethodNotAllowed, Allow: strings.Join(allowed, ", ")}
	}
	return refusal.Hinted(refusal.NotFound, "The identity service has no such route")
}

func (c *call) reply(effect effect, result any) error {
	switch {
	case c.Record.Status != 0:
	case result == nil:
		c.Answer(http.StatusNoContent, "", nil)
	default:
		body, err := json.Marshal(result)
		if err != nil {
			return err
		}
		status := http.StatusOK
		if effect == creates {
			status = http.StatusCreated
		}
		c.Answer(status, "application/json", body)
	}
	return nil
}

// done is the answer of a change that has nothing to show.
func done(err error) (any, error) { return map[string]string{"status": "ok"}, err }
