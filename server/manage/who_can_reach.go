package manage

import (
	"context"
	"time"

	"github.com/sentinel/sentinel/server/internal/access"
	"github.com/sentinel/sentinel/server/refusal"
)

// accessTimeout bounds the work that one page can ask for.
const accessTimeout = 20 * time.Second

// WhoCanReach says who can reach a configured or a registered agent. Without private, it leaves out
// what only the operator may see: the directory, the keys and the blocks.
func (m *Manager) WhoCanReach(ctx context.Context, name string, private bool) (*access.Report, error) {
	state := m.State()
	if state.Policy == nil {
		return nil, refusal.New(refusal.PolicyNotReady)
	}
	agent, err := state.served(name)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, accessTimeout)
	defer cancel()
	question := access.Question{Config: state.Config, Engine: state.Policy, Agent: agent.Config, HideKeys: !private}
	if private {
		if err := m.addStoredCallers(ctx, &question); err != nil {
			return nil, err
		}
	}
	report, err := access.Ask(ctx, question)
	if ctx.Err() != nil {
		return nil, refusal.Hinted(refusal.InvalidRequest, "Run `sentinel access`: there are more callers and rules than a page can work through")
	}
	return report, err
}

func (m *Manager) addStoredCallers(ctx context.Context, question *access.Question) (err error) {
	question.Blocks = m.Controls.Blocks.Set()
	if question.Config.Identity != nil {
		if question.Directory, err = m.Directory(ctx, question.Config); err != nil {
			return err
		}
	}
	question.StoredKeys, err = m.Controls.Keys.List(ctx)
	return err
}
