package agentauth

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/sentinel/sentinel/server/agentauth/catalog"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	discoveryPath = "/.well-known/agent-configuration"
	executePath   = "/capability/execute"
	jobsPath      = "/capability/jobs/"

	maxBodyBytes = 256 << 10 // of all but an execution
)

// route is one endpoint.
type route struct {
	method string
	// key names it in records, and in the discovery document if it is listed.
	key    string
	listed bool
	// handle returns the JSON to answer with, or nil if it has answered.
	handle func(*call) (any, error)
}

func (s *Service) allRoutes() map[string]route {
	return map[string]route{
		discoveryPath:               {http.MethodGet, "discovery", false, s.discover},
		"/capability/list":          {http.MethodGet, "capabilities", true, s.list},
		"/capability/describe":      {http.MethodGet, "describe_capability", true, s.describe},
		executePath:                 {http.MethodPost, "execute", true, s.execute},
		jobsPath:                    {http.MethodGet, "poll", false, s.poll},
		"/agent/register":           {http.MethodPost, "register", true, s.register},
		"/agent/request-capability": {http.MethodPost, "request_capability", true, s.requestMore},
		"/agent/status":             {http.MethodGet, "status", true, s.status},
		"/agent/reactivate":         {http.MethodPost, "reactivate", true, s.reactivate},
		"/agent/revoke":             {http.MethodPost, "revoke", true, s.revokeAgent},
		"/agent/rotate-key":         {http.MethodPost, "rotate_key", true, s.rotateAgentKey},
		"/agent/introspect":         {http.MethodPost, "introspect", true, s.introspect},
		"/host/rotate-key":          {http.MethodPost, "rotate_host_key", true, s.rotateHostKey},
		"/host/revoke":              {http.MethodPost, "revoke_host", true, s.revokeHost},
		"/host/enroll":              {http.MethodPost, "enroll", false, s.enrol},
	}
}

// call is a request to one of the routes.
type call struct {
	*frontend.Request
	ctx context.Context
}

func (s *Service) serve(req *frontend.Request) error {
	req.W.Header().Set("Cache-Control", "no-store")
	// Anyone can make up a host, so the database's fair queue tells clients apart by address.
	err := s.dispatch(&call{req, fair.As(req.R.Context(), fair.AgentAuth, limits.AddressKey(req.Address()))})
	if err == nil {
		return nil
	}
	if refusal.From(err).Status() == http.StatusUnauthorized {
		req.W.Header().Add("WWW-Authenticate", fmt.Sprintf("AgentAuth discovery=%q", s.issuer+discoveryPath))
	}
	if own, ok := errors.AsType[*ledger.Error](err); ok {
		req.Record.Reason = own.Code
	}
	req.Render = func(refusal.Entry) (string, []byte) { return "application/json", encode(errorBody(err)) }
	return err
}

func (s *Service) dispatch(c *call) error {
	path := c.R.URL.Path
	if strings.HasPrefix(path, jobsPath) {
		path = jobsPath
	}
	found, known := s.routes[path]
	if c.Record.ResourceType = protocolName; known {
		c.Record.Route, c.Record.Operation = path, protocolName+"/"+found.key
	}
	if err := c.Admit(); err != nil {
		return err
	}
	if !known {
		return refusal.Hinted(refusal.NotFound, "Use an endpoint from %s", discoveryPath)
	}
	if c.R.Method != found.method {
		return &refusal.Error{Reason: refusal.MethodNotAllowed, Allow: found.method, Hint: "Use " + found.method}
	}
	result, err := found.handle(c)
	if err == nil && result != nil {
		c.Answer(http.StatusOK, "application/json", encode(result))
	}
	return err
}

// errorBody is a refusal in the protocol's shape.
func errorBody(err error) map[string]any {
	refused := refusal.From(err)
	codes := map[refusal.Reason]string{
		refusal.AuthInvalid: "invalid_jwt", refusal.AuthRequired: "invalid_jwt", refusal.RateLimited: "rate_limited", refusal.StreamLimit: "rate_limited",
	}
	body := map[string]any{"error": cmp.Or(codes[refused.Reason], string(refused.Reason)), "message": refused.Entry().Hint}
	if refused.ApprovalID != "" {
		body["approval_id"] = refused.ApprovalID
	}
	if own, ok := errors.AsType[*ledger.Error](err); ok {
		body["error"] = own.Code
		maps.Copy(body, own.More)
	}
	return body
}

func encode(value any) []byte {
	encoded, _ := json.Marshal(value) // plain values, and JSON that has been read, cannot fail
	return encoded
}

// read decodes the body, in which no key may be repeated. Other fields than into's are passed over.
func (c *call) read(most int64, into any) error {
	body, err := c.Body(most)
	if err != nil || len(bytes.TrimSpace(body)) == 0 {
		return err
	}
	err = jsonv2.Unmarshal(body, into, jsonv1.CallMethodsWithLegacySemantics(true))
	if wrong, ok := errors.AsType[*jsonv2.SemanticError](err); ok && wrong.JSONPointer != "" {
		return invalid("Correct the body: %s has the wrong type", catalog.Shorten(string(wrong.JSONPointer), 100))
	} else if err != nil {
		return invalid("Send one JSON object in UTF-8, with no key repeated")
	}
	return nil
}

func (c *call) limit(key string, perMinute int, of string) error {
	return c.Limit("agent_auth.rate_limit."+key, perMinute, of)
}

// limitStranger counts a request of someone whom nobody has approved.
func (s *Service) limitStranger(c *call) error {
	return c.limit("per_address", s.cfg.RateLimit.PerAddress, limits.AddressKey(c.Address()))
}

// limitKnown goes from the narrowest limit to the widest, so that no one client drains what others share.
func (s *Service) limitKnown(c *call, host *ledger.Host, agent *ledger.Agent) error {
	rates := s.cfg.RateLimit
	if agent != nil {
		if err := c.limit("per_agent", rates.PerAgent, agent.ID); err != nil {
			return err
		}
	}
	if err := c.limit("per_host", rates.PerHost, host.ID); err != nil || host.Status != ledger.Active {
		return err
	}
	return c.limit("overall", rates.Overall, "")
}

func invalid(format string, args ...any) error {
	return refusal.Hinted(refusal.InvalidRequest, format, args...)
}
