package manage

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/refusal"
)

const maxReasonBytes = 512

// BlockOrder names a user, a key or an agent. Kind says which.
type BlockOrder struct {
	Kind   string `json:"kind"`
	Name   string `json:"name"`
	Reason string `json:"reason,omitempty"`
	// For is a duration. Without it the block holds until it is lifted.
	For string `json:"for,omitempty"`
}

// Blocked is what came of a BlockOrder.
type Blocked struct {
	blocks.Block
	// Ended counts the open calls that it ends, as far as the list of open calls knows those of other replicas.
	Ended    int      `json:"ended_calls"`
	Warnings []string `json:"warnings,omitempty"`
}

// Unblocked names the block that was lifted.
type Unblocked struct {
	Kind string `json:"kind"`
	Name string `json:"name"`
}

// BlockList is the blocks in force, the newest first.
type BlockList struct {
	Blocks []ListedBlock `json:"blocks"`
}

// ListedBlock is a block, with the subject of the stored key that it names, if it does.
type ListedBlock struct {
	*blocks.Block
	Holder string `json:"holder,omitempty"`
}

// Block refuses the new calls of a user, a key or an agent, and ends what is open or queued.
func (m *Manager) Block(ctx context.Context, actor Actor, order BlockOrder) (done Blocked, err error) {
	block := &done.Block
	block.Kind, block.By, block.Created = order.Kind, actor.name(), storedNow()
	if block.Name, err = m.blockTarget(actor, order); err != nil {
		return done, err
	}
	if block.Reason, err = plainText("the reason", order.Reason, maxReasonBytes); err != nil {
		return done, err
	}
	if block.Until, err = after("the block's length", order.For, block.Created); err != nil {
		return done, err
	}
	if err = m.checkBlock(ctx, actor, block); err != nil {
		return done, notCutOff(err)
	}
	elsewhere := m.callsElsewhere(ctx)
	if err = m.Controls.Blocks.Add(ctx, block); err != nil {
		return done, notCutOff(err)
	}
	actor.Record.Reason = cmp.Or(block.Reason, "no reason given")
	if !block.Until.IsZero() {
		actor.Record.Reason += "; until " + block.Until.Format(time.RFC3339)
	}
	done.Ended, done.Warnings = m.endAll(ctx, actor, elsewhere, block.Names)
	done.Warnings = append(done.Warnings, m.blockWarnings(ctx, &done)...)
	return done, nil
}

// blockTarget returns the name under which a block is stored, and notes it in the record.
func (m *Manager) blockTarget(actor Actor, order BlockOrder) (string, error) {
	if order.Kind != blocks.User && order.Kind != blocks.Key && order.Kind != blocks.Agent {
		return "", refusal.Hinted(refusal.InvalidRequest, "Say what to block: a user, a key or an agent")
	}
	name, err := plainText("the name", order.Name, longText)
	if err != nil {
		return "", err
	}
	if name == "" {
		return "", refusal.Hinted(refusal.InvalidRequest, "Name the %s", order.Kind)
	}
	if agent := m.State().Agents.Find(name); agent != nil && order.Kind == blocks.Agent {
		name = agent.Config.Name
	}
	actor.Record.ResourceType, actor.Record.ResourceID = order.Kind, name
	return name, nil
}

// checkBlock refuses a block that can only be a mistake.
func (m *Manager) checkBlock(ctx context.Context, actor Actor, block *blocks.Block) error {
	isFileKey := func(scheme config.Scheme) bool {
		return scheme.APIKey != nil && auth.FileKeyPrefix+scheme.APIKey.Subject == block.Name
	}
	isActor := block.Name == actor.Record.Subject || strings.EqualFold(block.Name, actor.Record.Email)
	switch {
	case block.Kind == blocks.Key && !slices.ContainsFunc(m.State().Config.Security.Auth.Schemes, isFileKey):
		key, err := m.Controls.Keys.WithID(ctx, block.Name)
		if err == nil && key == nil {
			err = apikeys.NotFound()
		}
		return err
	case block.Kind != blocks.Key && m.Controls.Keys.Known(block.Name) != nil:
		return refusal.Hinted(refusal.InvalidRequest, "%s is the id of a key, so block it as a key", block.Name)
	case block.Kind == blocks.User && actor.Record.Protocol == ConsoleProtocol && isActor:
		return refusal.Hinted(refusal.InvalidRequest, "Ask another admin: you would block yourself out of this console")
	default:
		return nil
	}
}

// blockWarnings say why a block that is in force may do less than its author thinks.
func (m *Manager) blockWarnings(ctx context.Context, done *Blocked) (warnings []string) {
	state := m.State()
	isNamed := func(agent *agents.Agent) bool { return strings.EqualFold(agent.Config.Name, done.Name) }
	if done.Kind == blocks.Agent && done.Ended == 0 && !slices.ContainsFunc(state.Agents.All(), isNamed) {
		warnings = append(warnings, fmt.Sprintf("No agent behind the gateway is named %q. Check the spelling, unless it is the id of an Agent Auth agent.", done.Name))
	}
	if done.Kind == blocks.User && done.Ended == 0 && m.hasNeverCalled(ctx, done.Name) {
		warnings = append(warnings, fmt.Sprintf("History has no call by %q. Give the subject or the email as records show it, with its issuer's prefix if there is one.", done.Name))
	}
	if done.Kind == blocks.User && state.Config.Identity != nil {
		warnings = append(warnings, "The identity service's own API stays open to its users. If this is one, deactivate them too.")
	}
	return warnings
}

// hasNeverCalled is false if history cannot tell.
func (m *Manager) hasNeverCalled(ctx context.Context, user string) bool {
	names := []string{user}
	if !m.State().Config.Security.Auth.Verifies() {
		names = append(names, auth.UnverifiedPrefix+user)
	}
	return len(m.Controls.Keys.OfSubject(user)) == 0 && !slices.ContainsFunc(names, func(name string) bool {
		page, err := m.SearchHistory(ctx, HistoryQuery{Caller: name, Limit: 1})
		return err != nil || len(page.Decisions) > 0
	})
}

// Unblock lifts a block. Calls that it has ended stay ended.
func (m *Manager) Unblock(ctx context.Context, actor Actor, order BlockOrder) (Unblocked, error) {
	name, err := m.blockTarget(actor, order)
	if err == nil {
		err = m.Controls.Blocks.Remove(ctx, order.Kind, name)
	}
	return Unblocked{order.Kind, name}, err
}

// ListBlocks returns the blocks in force.
func (m *Manager) ListBlocks(ctx context.Context) (BlockList, error) {
	list, err := BlockList{Blocks: []ListedBlock{}}, m.Controls.Blocks.Refresh(ctx)
	for _, block := range m.Controls.Blocks.Set().InForce(time.Now()) {
		listed := ListedBlock{Block: block}
		if key := m.Controls.Keys.Known(block.Name); key != nil && block.Kind == blocks.Key {
			listed.Holder = key.Subject
		}
		list.Blocks = append(list.Blocks, listed)
	}
	return list, refusal.OfStorage(err)
}
