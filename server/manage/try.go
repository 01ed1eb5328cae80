package manage

import (
	"context"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/trial"
)

// Tried is the decision on a described call, and what would have to hold for a real call to get it.
type Tried struct {
	*trial.Result
	// Unauthenticated says why the call would not get as far as the policy, or is "".
	Unauthenticated string
	Assumed         []string
}

// Try is Evaluate with the gateway's way of authenticating, and for one who may see them, with its blocks.
func (m *Manager) Try(ctx context.Context, request trial.Request, withBlocks bool) (*Tried, error) {
	if withBlocks {
		request.Blocked = func(in *policy.Input) []string {
			parties := blocks.Parties{Users: in.Caller.Names(), Agents: append([]string{in.Agent.Name}, in.Caller.Chain...)}
			return m.Controls.Blocks.Set().Match(parties, in.Request.Time)
		}
	}
	result, err := m.Evaluate(ctx, request)
	if err != nil {
		return nil, err
	}
	return &Tried{result, request.Unauthenticated(m.State().Config), request.Assumed()}, nil
}

// Methods lists those that a call can be tried with, A2A's first.
func (m *Manager) Methods() (methods []string) {
	for _, operation := range a2a.Operations() {
		methods = append(methods, string(operation))
	}
	for _, method := range policy.Methods(m.State().Config.Agents) {
		if !slices.Contains(methods, method) {
			methods = append(methods, method)
		}
	}
	return methods
}
