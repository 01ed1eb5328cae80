package trial

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// Body is the JSON of a request or an answer, as it is sent.
type Body string

// UnmarshalNode takes the JSON as text, or written out as YAML.
func (b *Body) UnmarshalNode(node *yamldoc.Node) yamldoc.Problems {
	if *b = Body(node.Text()); node.Kind() == yamldoc.Map {
		encoded, _ := json.Marshal(node.Value()) // what YAML gives is JSON
		*b = Body(encoded)
	} else if node.Kind() == yamldoc.List {
		return yamldoc.Problems{node.Problem("expected one document, as JSON")}
	}
	return nil
}

// readBody reads the request's body and path as the gateway does, and takes from them all that they say.
func (r *Request) readBody(request *policy.Request, agent *config.Agent) error {
	if r.Text != "" || r.Params != nil || r.Push {
		return errors.New("a body or a path is the whole call, so leave out text, params and push")
	}
	body, err := yamldoc.Text("the body", []byte(r.Body))
	if err != nil {
		return err
	}
	method, uri, hasMethod := strings.Cut(strings.TrimSpace(r.Path), " ")
	if !hasMethod {
		method, uri = http.MethodPost, method
		if body == "" && !strings.HasSuffix(uri, ":cancel") {
			method = http.MethodGet
		}
	}
	path, query, _ := strings.Cut(strings.TrimSpace(uri), "?")
	path = strings.TrimPrefix("/"+strings.TrimPrefix(path, "/"), "/agents/"+agent.Name+"/")
	call, err := parse(a2a.Request{
		Method: strings.ToUpper(method), Path: "/" + strings.TrimPrefix(path, "/"), Query: query, Header: request.Header, Body: []byte(body),
		ExtraMethods: agent.ExtraMethods,
	})
	if err != nil {
		return fmt.Errorf("the gateway would refuse this request with %d: %s%s", refusal.From(err).Status(), refusal.From(err).Entry().Hint, restHint(r))
	}
	if r.Method != "" && policy.MethodName(r.Method) != string(call.Operation) {
		return fmt.Errorf("the request is %s, not %s; leave the method out", call.Operation, r.Method)
	}
	version := call.Version
	if stated, _, _ := strings.Cut(agent.Dialect, "-"); agent.Translate && !call.Extra {
		version = cmp.Or(a2a.Version(stated), version)
	}
	request.SetCall(call, version)
	return nil
}

func restHint(r *Request) string {
	if r.Path == "" && !strings.Contains(string(r.Body), "jsonrpc") {
		return ". For REST, give the path too, such as /message:send"
	}
	return ""
}

func parse(request a2a.Request) (*a2a.Call, error) {
	if request.Header.Get("Content-Type") == "" && len(request.Body) > 0 {
		request.Header = request.Header.Clone()
		request.Header.Set("Content-Type", "application/json")
	}
	return a2a.Parse(request)
}

// readParams reads described params as those of a JSON-RPC call. Any that are none stay as they were written.
func (r *Request) readParams(request *policy.Request, agent *config.Agent) {
	method := cmp.Or(r.Method, string(a2a.Send))
	body, _ := json.Marshal(map[string]any{"jsonrpc": "2.0", "id": 1, "method": method, "params": json.RawMessage(request.Params)})
	call, err := parse(a2a.Request{Method: http.MethodPost, Header: request.Header, Body: body, ExtraMethods: agent.ExtraMethods})
	if err != nil {
		return
	}
	request.SetCall(call, call.Version)
	request.Text, request.CreatesPush = cmp.Or(r.Text, request.Text), request.CreatesPush || r.Push
}

// CheckVersions fails if the decision on a real request turns on which version a translated agent speaks,
// and its configuration does not say. Only its card could.
func (r *Request) CheckVersions(ctx context.Context, engine *policy.Engine, agents []config.Agent, in *policy.Input) error {
	agent := *configOf(agents, in.Agent.Name)
	if !agent.Translate || agent.Dialect != "" || r.Body == "" && r.Path == "" {
		return nil
	}
	allowed := map[bool]bool{}
	for _, agent.Dialect = range []string{string(a2a.V03), string(a2a.V1)} {
		assumed := *in
		if err := r.readBody(&assumed.Request, &agent); err != nil {
			return err
		}
		decision, _ := engine.Decide(ctx, &assumed) // an error denies
		allowed[decision.Allow] = true
	}
	if len(allowed) > 1 {
		return fmt.Errorf("the decision depends on the version that %s speaks, because Rego reads params; read input.request.message, or set the agent's dialect", agent.Name)
	}
	return nil
}

func configOf(agents []config.Agent, name string) *config.Agent {
	if i := slices.IndexFunc(agents, func(agent config.Agent) bool { return agent.Name == name }); i >= 0 {
		return &agents[i]
	}
	return &config.Agent{Name: name}
}
