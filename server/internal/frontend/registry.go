package frontend

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/registry"
)

const (
	registryPath    = "/a2a"
	maxRegistryBody = 64 << 10
	defaultPageSize = 100
	maxPageSize     = 1000
)

// serveRegistry is the REST interface to the registry's actions.
func (rt *router) serveRegistry(w http.ResponseWriter, r *http.Request) {
	x := rt.begin(w, r)
	id := strings.Trim(strings.TrimPrefix(r.URL.Path, registryPath), "/")
	x.Record.Protocol, x.Record.Route = policy.RegistryProtocol, registryPath+"/{id}"
	if id == "" {
		x.Record.Route = registryPath
	}
	x.serve(func() error { return x.runRegistry(id) })
}

func (x *exchange) runRegistry(id string) error {
	operations, allowed := map[string]string{http.MethodGet: policy.ListAgents, http.MethodPost: policy.CreateAgent}, "GET, POST"
	if id != "" {
		operations = map[string]string{http.MethodGet: policy.GetAgent, http.MethodPut: policy.UpdateAgent, http.MethodDelete: policy.DeleteAgent}
		allowed = "GET, PUT, DELETE"
	}
	x.Record.Operation = operations[x.r.Method]
	if err := x.checkHost(x.r, x.Client); err != nil {
		return err
	}
	caller, err := x.AdmitCaller(x.Authenticate)
	if err != nil {
		return err
	}
	if x.Record.Operation == "" {
		return &refusal.Error{Reason: refusal.MethodNotAllowed, Allow: allowed}
	}
	result, err := x.actOnRegistry(caller, id)
	if err != nil {
		return err
	}
	status, header := http.StatusOK, x.w.Header()
	if created, ok := result.(manage.Agent); ok && x.Record.Operation == policy.CreateAgent {
		status = http.StatusCreated
		header.Set("Location", x.baseURL(x.r, x.Client)+registryPath+"/"+created.ID)
	}
	header.Set("Content-Type", "application/json")
	header.Set("Cache-Control", "no-store")
	body, _ := json.Marshal(result) // strings cannot fail
	return x.answer(pipeline.Answer{Status: status, Body: append(body, '\n')})
}

func (x *exchange) actOnRegistry(caller *auth.Caller, id string) (any, error) {
	ctx := x.r.Context()
	actor := manage.Actor{Caller: caller, Record: x.Record, Request: x.PolicyRequest()}
	switch x.Record.Operation {
	case policy.ListAgents:
		query, limit := x.r.URL.Query(), defaultPageSize
		if query.Has("limit") {
			if limit, _ = strconv.Atoi(query.Get("limit")); limit < 1 || limit > maxPageSize {
				return nil, refusal.Hinted(refusal.InvalidRequest, "Give limit as a whole number from 1 to %d", maxPageSize)
			}
		}
		return x.manager.ListAgents(ctx, actor, query.Get("cursor"), limit)
	case policy.GetAgent:
		return x.manager.GetAgent(ctx, actor, id)
	case policy.DeleteAgent:
		return x.manager.DeleteAgent(ctx, actor, id)
	}
	fields, err := x.readFields()
	if err != nil {
		return nil, err
	}
	if id == "" {
		return x.manager.CreateAgent(ctx, actor, fields)
	}
	return x.manager.UpdateAgent(ctx, actor, id, fields)
}

func (x *exchange) readFields() (registry.Fields, error) {
	// What the gateway sets is passed over, so that a client may put back what it got.
	var given struct {
		registry.Fields
		ID       any `json:"id"`
		Health   any `json:"health"`
		ReadOnly any `json:"read_only"`
	}
	body, err := x.readBody(maxRegistryBody)
	if err == nil {
		err = a2a.CheckMedia(x.r.Header)
	}
	if err == nil && jsonv2.Unmarshal(bytes.TrimPrefix(body, []byte("\uFEFF")), &given, jsonv2.RejectUnknownMembers(true)) != nil {
		err = refusal.Hinted(refusal.InvalidRequest,
			"Send a JSON object with only these strings, each once: name, slug, description, endpoint_url, visibility, team_id, owner_email")
	}
	return given.Fields, err
}
