package manage

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/auth"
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
	// Ended counts the calls that were open on the gateway that took the order. Other replicas end their own.
	Ended   int    `json:"ended_calls"`
	Warning string `json:"warning,omitempty"`
}

// Unblocked names the block that was lifted.
type Unblocked struct {
	Kind string `json:"kind"`
	Name string `json:"name"`
}

// BlockList is the blocks in force, the newest first.
type BlockList struct {
	Blocks []*blocks.Block `json:"blocks"`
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
	if done.Warning, err = m.checkBlock(ctx, actor, block); err != nil {
		return done, err
	}
	if err = m.Controls.Blocks.Add(ctx, block); err != nil {
		return done, err
	}
	actor.Record.Reason = cmp.Or(block.Reason, "no reason given")
	if !block.Until.IsZero() {
		actor.Record.Reason += "; until " + block.Until.Format(time.RFC3339)
	}
	done.Ended = m.Controls.EndCutOff(ctx)
	if err := m.Controls.DropBlocked(context.WithoutCancel(ctx)); err != nil {
		actor.Record.Cause, done.Warning = err, "Queued notifications could not be dropped now. Each is dropped when it is next tried, if the block holds then."
	}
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

// checkBlock refuses a block that can only be a mistake, and warns of one that may be.
func (m *Manager) checkBlock(ctx context.Context, actor Actor, block *blocks.Block) (warning string, _ error) {
	state := m.State()
	switch block.Kind {
	case blocks.Key:
		for _, scheme := range state.Config.Security.Auth.Schemes {
			if scheme.APIKey != nil && auth.FileKeyPrefix+scheme.APIKey.Subject == block.Name {
				return "", nil
			}
		}
		key, err := m.Controls.Keys.WithID(ctx, block.Name)
		if err == nil && key == nil {
			err = apikeys.NotFound()
		}
		return "", err
	case blocks.Agent:
		for _, agent := range state.Agents.All() {
			if strings.EqualFold(agent.Config.Name, block.Name) {
				return "", nil
			}
		}
		return fmt.Sprintf("No agent behind the gateway is named %q. The block holds for an Agent Auth agent with this id, and for a later agent of this name.", block.Name), nil
	default:
		if actor.Record.Protocol == ConsoleProtocol && (block.Name == actor.Record.Subject || strings.EqualFold(block.Name, actor.Record.Email)) {
			return "", refusal.Hinted(refusal.InvalidRequest, "Ask another admin: you would block yourself out of this console")
		}
		return "", nil
	}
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
	err := m.Controls.Blocks.Refresh(ctx)
	return BlockList{m.Controls.Blocks.Set().InForce(time.Now())}, refusal.OfStorage(err)
}
