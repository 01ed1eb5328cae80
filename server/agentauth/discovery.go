package agentauth

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
)

func (s *Service) modes() []ledger.Mode {
	if s.People == nil {
		return []ledger.Mode{ledger.Autonomous}
	}
	return []ledger.Mode{ledger.Delegated, ledger.Autonomous}
}

func (s *Service) discover(c *call) (any, error) {
	endpoints := map[string]string{}
	for path, route := range s.routes {
		if route.listed {
			endpoints[route.key] = path
		}
	}
	c.W.Header().Set("Cache-Control", "public, max-age=3600")
	return map[string]any{
		"version": "1.0-draft", "provider_name": "Sentinel", "description": "The skills of the A2A agents behind this gateway.",
		"issuer": s.issuer, "algorithms": []string{"Ed25519"}, "modes": s.modes(), "approval_methods": []string{deviceAuthorization},
		"endpoints": endpoints, "default_location": s.issuer + executePath,
	}, nil
}

// viewer is who asks about capabilities.
type viewer struct {
	*call
	callers []*auth.Caller
	agent   *signer // nil unless a calling agent asks
	seen    map[*agents.Agent]bool
}

func (c *call) viewAs(callers ...*auth.Caller) *viewer {
	return &viewer{call: c, callers: callers, seen: map[*agents.Agent]bool{}}
}

// sees reports whether the viewer may fetch the card that a capability, which may be nil, comes from.
func (v *viewer) sees(capability *catalog.Capability) bool {
	if capability == nil {
		return false
	}
	visible, known := v.seen[capability.Agent]
	if !known {
		visible = v.FirstAllowed(v.callers, capability.Agent, a2a.FetchCard) != nil
		v.seen[capability.Agent] = visible
	}
	return visible
}

// viewerOf treats a host that is unknown or not active as an anonymous caller.
func (s *Service) viewerOf(c *call) (_ *viewer, err error) {
	var by *signer
	switch {
	case c.R.Header.Get("Authorization") == "":
	case jose.TypeOf(c.bearer()) == agentJWT:
		by, err = s.activeAgent(c, s.issuer)
	default:
		if by, err = s.findHost(c); err == nil && by.host != nil {
			err = s.verifyHost(c, by)
		}
	}
	if err != nil {
		return nil, err
	}
	if by == nil || by.host == nil || by.host.Status != ledger.Active {
		return c.viewAs(&auth.Caller{Scheme: auth.SchemeNone}), s.limitStranger(c)
	}
	callers, err := s.callersOf(c.ctx, by)
	v := c.viewAs(callers...)
	if by.agent != nil {
		v.agent = by
	}
	return v, err
}

func (v *viewer) summary(capability *catalog.Capability) map[string]any {
	summary := map[string]any{"name": capability.Capability, "description": capability.Description}
	if v.agent != nil {
		summary["grant_status"] = "not_granted"
		if held := v.agent.agent.Grant(capability.Capability); held != nil && held.Status == ledger.Active && held.Target == capability.Target {
			summary["grant_status"] = "granted"
		}
	}
	return summary
}

func (s *Service) list(c *call) (any, error) {
	v, err := s.viewerOf(c)
	if err != nil {
		return nil, err
	}
	query := c.R.URL.Query()
	limit, _ := strconv.Atoi(cmp.Or(query.Get("limit"), strconv.Itoa(defaultPageSize)))
	if limit < 1 {
		return nil, invalid("Give limit as a whole number from 1; a page holds at most %d", maxPageSize)
	}
	words := strings.Fields(strings.ToLower(catalog.Shorten(query.Get("query"), 200)))
	page, answer := []map[string]any{}, map[string]any{"has_more": false}
	for _, capability := range s.catalog.Of(c.Agents()).Sorted() {
		lacks := func(word string) bool {
			return !strings.Contains(capability.Capability, word) && !strings.Contains(strings.ToLower(capability.Description), word)
		}
		if capability.Capability <= query.Get("cursor") || slices.ContainsFunc(words, lacks) || !v.sees(capability) {
			continue
		}
		if len(page) == min(limit, maxPageSize) {
			answer["has_more"], answer["next_cursor"] = true, page[len(page)-1]["name"]
			break
		}
		page = append(page, v.summary(capability))
	}
	answer["capabilities"] = page
	allowCaching(c.W.Header())
	return answer, nil
}

func (s *Service) describe(c *call) (any, error) {
	v, err := s.viewerOf(c)
	if err != nil {
		return nil, err
	}
	name := c.R.URL.Query().Get("name")
	if name == "" {
		return nil, invalid("Give the capability's name in the query")
	}
	capability := s.catalog.Of(c.Agents())[name]
	if !v.sees(capability) {
		return nil, noSuchCapability()
	}
	root := v.summary(capability)
	root["input"] = capability.Input
	allowCaching(c.W.Header())
	return root, nil
}

func allowCaching(header http.Header) {
	header.Set("Cache-Control", "private, max-age=300")
	header.Add("Vary", "Authorization")
}

func noSuchCapability() error {
	return ledger.Refuse(refusal.NotFound, "capability_not_found", "Use a name from /capability/list")
}
