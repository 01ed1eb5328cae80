// Package rules puts the identity service's questions to the Rego in rego/identity.
//
// An evaluation that fails or gives no answer is a refusal.
package rules

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/open-policy-agent/opa/v1/rego"

	handwritten "github.com/sentinel/sentinel/rego"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/refusal"
)

// Rules answers the questions. It is safe for concurrent use.
type Rules struct {
	// AgentPermissions are those of each role at the gateway. They are read-only.
	AgentPermissions map[directory.Role][]string

	denial, answers, fullAccess, actionRoles rego.PreparedEvalQuery
}

// User is who asks: as their token has it, and as the directory has it now.
type User struct {
	ID           directory.ID   `json:"id"`
	Workspace    directory.ID   `json:"workspace"`
	Role         directory.Role `json:"role"`
	TokenRole    directory.Role `json:"token_role"`
	Groups       []directory.ID `json:"groups"`
	TokenGroups  []directory.ID `json:"token_groups"`
	Admin        bool           `json:"admin"`
	AdminSession bool           `json:"admin_session"`
}

// What can be done with a workspace.
const (
	Create = "create"
	Read   = "read"
	Manage = "manage"
	Delete = "delete"
)

// Share is what can be done with a resource beside viewing and editing it.
const Share = "share"

// Check asks about one resource, which is nil if it is not registered.
type Check struct {
	Resource *directory.Resource `json:"resource"`
	Action   string              `json:"action"`
}

// New prepares the queries.
func New(ctx context.Context) (*Rules, error) {
	modules, err := handwritten.IdentityModules()
	if err != nil {
		return nil, err
	}
	var options []func(*rego.Rego)
	for path, source := range modules {
		options = append(options, rego.Module(path, string(source)))
	}
	r := &Rules{}
	var permissions rego.PreparedEvalQuery
	for name, query := range map[string]*rego.PreparedEvalQuery{
		"workspace.agent_permissions": &permissions, "workspace.denial": &r.denial,
		"resource.answers": &r.answers, "resource.full_access": &r.fullAccess, "action.roles": &r.actionRoles,
	} {
		if *query, err = rego.New(append(options, rego.Query("data.identity."+name))...).PrepareForEval(ctx); err != nil {
			return nil, err
		}
	}
	r.AgentPermissions, err = ask[map[directory.Role][]string](ctx, permissions, nil)
	return r, err
}

func ask[T any](ctx context.Context, query rego.PreparedEvalQuery, input map[string]any) (answer T, _ error) {
	results, err := query.Eval(ctx, rego.EvalInput(input))
	if err == nil && len(results) != 1 {
		err = errors.New("the identity rules gave no answer")
	}
	if err == nil {
		encoded, _ := json.Marshal(results[0].Expressions[0].Value) // it came from JSON
		err = json.Unmarshal(encoded, &answer)
	}
	if err != nil {
		return *new(T), refusal.Caused(refusal.PolicyError, err)
	}
	return answer, nil
}

// Require refuses unless user may do action with a workspace. Roles are those that it gives or takes.
func (r *Rules) Require(ctx context.Context, user User, action string, workspace directory.ID, roles ...directory.Role) error {
	denial, err := ask[string](ctx, r.denial, map[string]any{"user": user, "action": action, "workspace": workspace, "roles": append([]directory.Role{}, roles...)})
	if denial != "" {
		return refusal.Hinted(refusal.Forbidden, "%s", denial)
	}
	return err
}

// Answers says for each check whether user may.
func (r *Rules) Answers(ctx context.Context, user User, checks []Check) ([]bool, error) {
	answers, err := ask[[]bool](ctx, r.answers, map[string]any{"user": user, "checks": checks})
	if err == nil && len(answers) != len(checks) {
		return nil, refusal.Caused(refusal.PolicyError, errors.New("the identity rules left a check unanswered"))
	}
	return answers, err
}

// FullAccess reports whether user may reach every resource of their workspace.
func (r *Rules) FullAccess(ctx context.Context, user User) (bool, error) {
	return ask[bool](ctx, r.fullAccess, map[string]any{"user": user})
}

// ActionRoles gives, for each action of service that is held, the roles that hold it.
func (r *Rules) ActionRoles(ctx context.Context, service directory.Label, holdings []directory.Holding) (map[directory.Action][]string, error) {
	return ask[map[directory.Action][]string](ctx, r.actionRoles, map[string]any{"service_name": service, "holdings": holdings})
}
