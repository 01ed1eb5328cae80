package trial

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

// Request is a call as a person describes it. Every field may be left out.
type Request struct {
	// User is a verified subject, or with the prefix unverified: a claimed one. "" is anonymous.
	User        string   `yaml:"user" json:"user,omitempty"`
	Email       string   `yaml:"email" json:"email,omitempty"` // verified, unless it has that prefix
	Teams       []string `yaml:"teams" json:"teams,omitempty"`
	Roles       []string `yaml:"roles" json:"roles,omitempty"`
	Scopes      []string `yaml:"scopes" json:"scopes,omitempty"`
	Permissions []string `yaml:"permissions" json:"permissions,omitzero"` // the credential's own
	Claims      Object   `yaml:"claims" json:"claims,omitempty"`
	// Via names the agents through which the call has come, from the first on.
	Via []string `yaml:"via" json:"via,omitempty"`

	Agent   string              `yaml:"agent" json:"agent,omitempty"`   // the default agent if ""
	Method  string              `yaml:"method" json:"method,omitempty"` // message/send if ""
	IP      string              `yaml:"ip" json:"ip,omitempty"`         // 127.0.0.1 if ""
	Headers map[string][]string `yaml:"headers" json:"headers,omitempty"`
	Text    string              `yaml:"text" json:"text,omitempty"`
	Params  Object              `yaml:"params" json:"params,omitempty"`
	Push    bool                `yaml:"push" json:"push,omitempty"` // a send carries a push config
	Time    string              `yaml:"time" json:"time,omitempty"` // RFC 3339; now if ""

	// Body and Path are a real request, in the place of Method, Text, Params and Push.
	Body Body   `yaml:"body" json:"body,omitempty"`
	Path string `yaml:"path" json:"path,omitempty"` // for REST, as /message:send or DELETE /tasks/1/pushNotificationConfigs/2

	// Answer is the text that the agent answers with, and AnswerBody a real answer or event in its place.
	Answer     string `yaml:"answer" json:"answer,omitempty"`
	AnswerBody Body   `yaml:"answer_body" json:"answer_body,omitempty"`
	// CheckersObject names the outside checkers that object to every text. None is ever called, and the others find nothing.
	CheckersObject []string `yaml:"checkers_object" json:"checkers_object,omitempty"`

	// Blocked finds the kinds of the blocks that name the call. Without it nobody is blocked.
	Blocked func(*policy.Input) []string `yaml:"-" json:"-"`
}

// Object is a JSON object of any shape.
type Object map[string]any

// UnmarshalNode reads the object from YAML.
func (o *Object) UnmarshalNode(node *yamldoc.Node) yamldoc.Problems {
	*o, _ = node.Value().(map[string]any)
	return node.Decode(new(map[string]*yamldoc.Node))
}

// ParseObject reads a JSON object. For "" it returns nil.
func ParseObject(text string) (object Object, ok bool) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	ok = text == "" || json.Valid([]byte(text)) && decoder.Decode(&object) == nil
	return object, ok
}

// Input returns the facts that the gateway would gather for the request.
func (r *Request) Input(agents []config.Agent, now time.Time) (*policy.Input, error) {
	caller, callerErr := r.caller()
	agent, agentErr := r.agent(agents)
	request, requestErr := r.request(agents, now)
	if err := errors.Join(callerErr, agentErr, requestErr); err != nil {
		return nil, err
	}
	if r.Answer != "" && r.AnswerBody != "" {
		return nil, errors.New("give the answer as a text or as a body, not as both")
	}
	if r.Body != "" || r.Path != "" {
		if err := r.readBody(&request, configOf(agents, agent.Name)); err != nil {
			return nil, err
		}
	} else if r.Params != nil {
		r.readParams(&request, configOf(agents, agent.Name))
	}
	if !caller.Anonymous() {
		request.Header.Set("Authorization", "Bearer") // policy sees that it is there, and no more
	}
	for _, name := range r.Via {
		if _, found := policy.FindAgent(agents, name); !found {
			return nil, fmt.Errorf("via: the agent %q is not configured%s", name, yamldoc.Suggest(name, policy.AgentNames(agents)))
		}
	}
	in := &policy.Input{Caller: caller, Agent: agent, Request: request, MayCall: policy.MayCall(agents, r.Via, agent.Name)}
	if r.Blocked != nil {
		in.Blocked = r.Blocked(in)
	}
	return in, nil
}

func (r *Request) caller() (*auth.Caller, error) {
	email, unverified := strings.CutPrefix(r.Email, auth.UnverifiedPrefix)
	caller := &auth.Caller{
		Scheme: auth.SchemeBearer, Subject: r.User, Verified: r.User != "" && !strings.HasPrefix(r.User, auth.UnverifiedPrefix),
		Email: email, EmailVerified: email != "" && !unverified,
		Teams: r.Teams, Roles: r.Roles, Scopes: r.Scopes, Permissions: r.Permissions, Claims: r.Claims,
	}
	if caller.Anonymous() {
		caller.Scheme = auth.SchemeNone
	}
	if !caller.Verified && (r.Permissions != nil || len(r.Email)+len(r.Teams)+len(r.Roles)+len(r.Scopes)+len(r.Claims) > 0) {
		return nil, errors.New("only a verified caller has an email, teams, roles, scopes, permissions or claims; name a user")
	}
	if len(r.Via) > 0 && !caller.Verified {
		return nil, errors.New("agents call onward only for a verified caller; name a user")
	}
	if len(r.Via) > 0 {
		caller = caller.Through(r.Via)
	}
	return caller, nil
}

func (r *Request) agent(agents []config.Agent) (policy.Agent, error) {
	name := cmp.Or(r.Agent, (&config.Config{Agents: agents}).DefaultAgent())
	agent, found := policy.FindAgent(agents, name)
	if found {
		return agent, nil
	}
	names := policy.AgentNames(agents)
	if name == "" {
		return agent, fmt.Errorf("name an agent: there are %s", strings.Join(names, ", "))
	}
	return agent, fmt.Errorf("the agent %q is not configured%s", name, yamldoc.Suggest(name, names))
}

func (r *Request) request(agents []config.Agent, now time.Time) (request policy.Request, err error) {
	operation := a2a.Operation(policy.MethodName(cmp.Or(r.Method, string(a2a.Send))))
	request = policy.Request{
		Method: string(operation), CreatesPush: r.Push, Protocol: protocolOf(operation, agents), Header: http.Header{}, Text: r.Text, Time: now,
	}
	if known := policy.Methods(agents); len(agents) > 0 && !slices.Contains(known, request.Method) {
		return request, fmt.Errorf("%q is not an A2A method, or one of an agent's extra_methods%s", r.Method, yamldoc.Suggest(r.Method, known))
	}
	if (r.Push || r.Text != "") && !operation.SendsMessage() {
		return request, fmt.Errorf("only message/send and message/stream have text or a push config, not %s", operation)
	}
	if request.SourceIP, err = netip.ParseAddr(cmp.Or(strings.TrimSpace(r.IP), "127.0.0.1")); err != nil {
		return request, fmt.Errorf("%q is not an IP address", r.IP)
	}
	if r.Time != "" {
		if request.Time, err = time.Parse(time.RFC3339, strings.Replace(strings.TrimSpace(r.Time), " ", "T", 1)); err != nil {
			return request, fmt.Errorf("%q is not a time with a zone; expected one such as 2026-03-02T09:30:00Z", r.Time)
		}
	}
	for name, lines := range r.Headers {
		if !httpguts.ValidHeaderFieldName(name) {
			return request, fmt.Errorf("%q is not the name of a header", name)
		}
		if len(lines) == 0 {
			lines = []string{""}
		}
		for _, line := range lines {
			request.Header.Add(name, strings.TrimSpace(line))
		}
	}
	if r.Params != nil {
		request.Params, err = json.Marshal(r.Params)
	}
	return request, err
}

// protocolOf says where a method is asked for. An extra method may have the name of one of the registry's.
func protocolOf(operation a2a.Operation, agents []config.Agent) string {
	isExtra := func(agent config.Agent) bool { return slices.Contains(agent.ExtraMethods, string(operation)) }
	switch string(operation) {
	case string(a2a.FetchCard):
		return string(a2a.AgentCard)
	case policy.ListAgents, policy.GetAgent, policy.CreateAgent, policy.UpdateAgent, policy.DeleteAgent, policy.ShareHost:
		if !slices.ContainsFunc(agents, isExtra) {
			return policy.RegistryProtocol
		}
	}
	return string(a2a.JSONRPC)
}
