// Package policy decides calls with an embedded OPA.
//
// Go only gathers facts; the hand-written Rego and the compiled YAML rules decide. An error,
// a panic, a timeout or an undefined result denies, and is never remembered. Policy cannot
// reach the network or see a credential. A decision is cached under every value that the
// policy can read, so the cache cannot change an answer.
package policy

import (
	"net/http"
	"net/netip"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/content"
)

// Source is everything that an Engine is built from.
type Source struct {
	Rules              compiler.Rules
	DefaultEffect      string              // allow or deny; "" is allow
	Roles              map[string][]string // the operator's own
	DefaultPermissions []string
	Scopes             string // grant or limit; "" is grant
	Tasks              config.Tasks
	Folders            []Folder // in the order in which their rules tie, after Rules
	ContentRules       compiler.ContentRules
	Detectors          compiler.Detectors
	Quotas             compiler.Quotas
	Checkers           []string // the names of security.checkers
	// Partial is set if a source is missing, such as the configuration or a bundle. A content rule may then name a detector that is not here.
	Partial bool
}

// SourceOf returns the policy that a configuration holds itself, without its folder and bundles.
func SourceOf(cfg *config.Config) Source {
	var checkers []string
	for _, checker := range cfg.Security.Checkers {
		checkers = append(checkers, checker.Name)
	}
	return Source{
		ContentRules:       cfg.Security.ContentRules,
		Detectors:          cfg.Security.Detectors,
		Checkers:           checkers,
		Quotas:             cfg.Security.Quotas,
		Rules:              cfg.Security.Policies,
		DefaultEffect:      cfg.Security.DefaultEffect,
		Roles:              cfg.Security.RBAC.Roles,
		DefaultPermissions: cfg.Security.RBAC.DefaultPermissions,
		Scopes:             cfg.Security.RBAC.Scopes,
		Tasks:              cfg.Security.Tasks,
	}
}

// SourceAlone returns the policy of a folder under the default configuration.
func SourceAlone(folder Folder) Source {
	src := SourceOf(config.Default())
	src.Folders, src.Partial = []Folder{folder}, true
	return src
}

// Input is a call to decide.
type Input struct {
	Caller     *auth.Caller
	Agent      Agent
	Request    Request
	Ownership  Ownership
	Registry   Registry
	Capability Capability
	// MayCall lists the agents that the last one of the caller's chain may call.
	MayCall []string
	// Blocked lists the kinds of the blocks that name the call.
	Blocked []string
	// Checked is what outside checkers have found in the call. The engine finds all else of input.findings itself.
	Checked []content.Finding

	output  *Output       // set while deny_answer is asked
	webhook *webhookFacts // set for a notification
}

// Ownership says whose the things are that a call names: each is own, other or unknown.
type Ownership struct {
	Tasks   []string // each of the three at most once
	Context string   // "" if the call names none
}

// Agent is the agent that is called.
type Agent struct {
	Name       string
	Visibility string // public, team or private; nobody can see an agent with any other
	TeamID     string
	OwnerEmail string
	CardPublic bool
}

// AgentOf returns what policy knows of a configured agent.
func AgentOf(agent *config.Agent) Agent {
	return Agent{
		Name: agent.Name, Visibility: agent.Visibility, TeamID: agent.TeamID, OwnerEmail: agent.OwnerEmail,
		CardPublic: agent.Card.Public,
	}
}

// MayCall is an Input's MayCall for a chain. With no agents at all, as for a folder alone, any agent may call the target.
func MayCall(agents []config.Agent, chain []string, target string) []string {
	if len(chain) == 0 {
		return nil
	}
	for i := range agents {
		if agents[i].Name == chain[len(chain)-1] {
			return agents[i].MayCall
		}
	}
	if len(agents) == 0 {
		return []string{target}
	}
	return nil
}

// FindAgent looks a name up among agents. With none at all, as for a folder alone, every name is a public agent.
func FindAgent(agents []config.Agent, name string) (Agent, bool) {
	for i := range agents {
		if agents[i].Name == name {
			return AgentOf(&agents[i]), true
		}
	}
	return Agent{Name: name, Visibility: config.VisibilityPublic, CardPublic: true}, len(agents) == 0
}

// Request is what the caller asks for.
type Request struct {
	Method                    string // the 0.3 name, "agent/card", or a literal extra method
	CreatesPush               bool   // a send that carries a push config
	Protocol                  string // json-rpc, rest, grpc, agent-card or registry
	Tenant, TaskID, ContextID string
	SourceIP                  netip.Addr
	Header                    http.Header // as received; the engine withholds credentials
	Host                      string      // the Host header, which net/http keeps out of Header
	Text                      string      // the text parts, joined
	Params                    []byte      // valid JSON or nil; parsed only if the policy reads it
	Time                      time.Time

	// Reserve is asked for the memory that the call's content takes once it is converted for Rego,
	// which is free again when Decide returns. Its error fails the decision. Nil reserves nothing.
	Reserve func(bytes int64) error

	content *callContent // set by SetCall
}

// The reasons for a denial.
const (
	ReasonAuthRequired    = "auth_required"    // an anonymous card fetch was denied
	ReasonForbidden       = "forbidden"        // by RBAC, or for a context that is not the caller's
	ReasonTaskNotFound    = "task_not_found"   // the task is another's, or unknown
	ReasonPolicyViolation = "policy_violation" // by a rule, Rego, the default effect, or a failure to decide
)

// What can decide a call, in the order in which they are asked.
const (
	ByBlock     = "block"
	ByRBAC      = "rbac"
	ByRego      = "rego" // the operators'
	ByRule      = "rule"
	ByDefault   = "default"
	ByGrant     = "grant"
	ByOwnership = "ownership"
)

// ByContent is what has decided a call that a content rule or deny_answer denies, after the engine has allowed it.
const ByContent = "content"

// Decision is the answer to an Input.
type Decision struct {
	Allow             bool     `json:"allow"`
	Rule              string   `json:"rule"`                 // the deciding YAML rule, compiler.CustomRule, or ""
	DecidedBy         string   `json:"decided_by"`           // "" if the evaluation failed
	Reason            string   `json:"reason"`               // "" for an allow
	Detail            string   `json:"detail"`               // the cause of a denial, for the record
	MissingPermission string   `json:"missing_permission"`   // set when RBAC refused for want of it
	Permissions       []string `json:"permissions"`          // the caller's; shared and read-only
	AllTasks          bool     `json:"all_tasks"`            // the caller sees everyone's tasks
	ShadowRule        string   `json:"shadow_rule"`          // the shadow rule that would have decided, or ""
	ShadowEffect      string   `json:"shadow_effect"`        // what it would have done
	Violations        []string `json:"violations,omitempty"` // the arguments that break a grant; shared and read-only

	// Gates must all be passed before an allowed call goes on. They are shared and read-only.
	Gates []Gate `json:"gates,omitempty"`
	// Content says what becomes of the content of an allowed call. It is nil if nothing looks at that.
	Content *content.Plan `json:"-"`
	// ContentRules names the content rules that apply, sorted. They are shared and read-only.
	ContentRules []string `json:"content_rules,omitempty"`
	// Quotas names those that count the call, sorted. They are shared and read-only.
	Quotas []string `json:"quotas,omitempty"`

	planBytes int // about what Content takes
}

// Methods lists the names that a call to one of agents can be judged under.
func Methods(agents []config.Agent) []string {
	names := []string{ListAgents, GetAgent, CreateAgent, UpdateAgent, DeleteAgent, ShareHost}
	for _, operation := range a2a.Operations() {
		names = append(names, string(operation))
	}
	for i := range agents {
		names = append(names, agents[i].ExtraMethods...)
	}
	return names
}

// AgentNames lists the names of agents.
func AgentNames(agents []config.Agent) []string {
	names := make([]string, len(agents))
	for i := range agents {
		names[i] = agents[i].Name
	}
	return names
}
