package manage

import (
	"context"
	"sync"
	"weak"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/lint"
)

// linted keeps the findings of one policy. Its pointers are weak, so that a retired policy is freed.
type linted struct {
	mu       sync.Mutex
	engine   weak.Pointer[policy.Engine]
	config   weak.Pointer[config.Config]
	findings []lint.Finding
}

// Lint returns what `sentinel policy lint` finds in the policy in force. It is read-only.
func (m *Manager) Lint(ctx context.Context) []lint.Finding { return m.findingsOf(ctx, m.State()) }

func (m *Manager) findingsOf(ctx context.Context, state State) []lint.Finding {
	if state.Policy == nil {
		return nil
	}
	last := &m.linted
	last.mu.Lock()
	defer last.mu.Unlock()
	if last.engine.Value() != state.Policy || last.config.Value() != state.Config {
		last.engine, last.config = weak.Make(state.Policy), weak.Make(state.Config)
		last.findings = lint.Check(context.WithoutCancel(ctx), state.Policy, state.Config)
		for i := range last.findings { // a bundle's author has worded some of this
			finding := &last.findings[i]
			finding.Position.File, finding.Message = cut(finding.Position.File, longText), cut(finding.Message, longText)
		}
	}
	return last.findings
}
