package ledger

import (
	"reflect"
	"slices"
)

// MaxGrants bounds what one agent may hold and ask for.
const MaxGrants = 100

// Target is the very thing that a grant is for. Another that takes over the name is not covered.
type Target struct {
	Capability string `json:"capability"`
	// AgentID is that of the A2A agent behind the gateway.
	AgentID  string `json:"agent_id"`
	Skill    string `json:"skill"`
	Declared bool   `json:"declared,omitzero"`
}

// Constraints has, for each argument, the bound of each operator.
type Constraints map[string]map[string]any

// Grant is an agent's right to a capability, or its request for one.
type Grant struct {
	Target
	Constraints Constraints `json:"constraints,omitzero"`
	Status      Status      `json:"status"`
	GrantedBy   string      `json:"granted_by,omitzero"`
	Reason      string      `json:"reason,omitzero"` // of a denial
}

// Grant returns what the agent holds under a name: the active grant if there is one, else any, or nil.
func (a *Agent) Grant(capability string) (held *Grant) {
	for i := range a.Grants {
		if grant := &a.Grants[i]; grant.Capability == capability && (held == nil || grant.Status == Active) {
			held = grant
		}
	}
	return held
}

// Holds reports whether an active grant covers all that wanted asks for.
func (a *Agent) Holds(wanted Grant) bool {
	held := a.Grant(wanted.Capability)
	return held != nil && held.Status == Active && held.Target == wanted.Target &&
		(len(held.Constraints) == 0 || reflect.DeepEqual(held.Constraints, wanted.Constraints))
}

// Waiting lists the grants that wait for approval.
func (a *Agent) Waiting() []Grant {
	return slices.DeleteFunc(slices.Clone(a.Grants), func(grant Grant) bool { return grant.Status != Pending })
}

// ask adds a pending grant. An active one of that name stays in force until this one is approved.
func (a *Agent) ask(wanted Grant) {
	wanted.Status = Pending
	a.Grants = append(slices.DeleteFunc(a.Grants, func(old Grant) bool { return old.Capability == wanted.Capability && old.Status != Active }), wanted)
}

// grant activates the pending grants that approves accepts, each in the place of any other of its name.
func (a *Agent) grant(by string, approves func(Grant) bool) {
	for _, wanted := range a.Waiting() {
		if approves(wanted) {
			wanted.Status, wanted.GrantedBy = Active, by
			a.Grants = append(slices.DeleteFunc(a.Grants, func(old Grant) bool { return old.Capability == wanted.Capability }), wanted)
		}
	}
}

func (a *Agent) denyPending(reason string) {
	for i := range a.Grants {
		if grant := &a.Grants[i]; grant.Status == Pending {
			grant.Status, grant.Reason = Denied, reason
		}
	}
}
