package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
)

// users lists every name that a block on a user can reach the call by.
func (c *call) users() []string {
	return append(append(c.caller.Names(), c.Record.EndUser), c.OnBehalfOf...)
}

func (c *call) parties() blocks.Parties {
	if c.Blocks.Set().IsEmpty() { // as nearly always, and then the lists would be made for nothing
		return blocks.Parties{}
	}
	return partiesOf(c.info())
}

// partiesOf lists the agent that is called first.
func partiesOf(call inflight.Info) blocks.Parties {
	return blocks.Parties{Users: call.Users, Key: call.KeyID, Agents: append([]string{call.Agent, call.CallingAgent}, call.Chain...)}
}

func (s *shared) findBlocks(parties blocks.Parties) []*blocks.Block {
	return s.Blocks.Set().Find(parties, time.Now())
}

// blockedBy is the refusal for blocks. Their reasons are the operator's own, so they go to the log and the history alone.
func blockedBy(found []*blocks.Block) error {
	refused := refusal.New(refusal.Blocked)
	var causes []string
	for _, block := range found {
		cause := fmt.Sprintf("%s blocked the %s %q at %s", block.By, block.Kind, block.Name, block.Created.Format(time.RFC3339))
		if block.Reason != "" {
			cause += ": " + block.Reason
		}
		causes = append(causes, cause)
		refused.Hint = "The operator has blocked this " + block.Kind + ". Ask them to lift the block"
	}
	refused.Cause = errors.New(strings.Join(causes, "; "))
	return refused
}

// judgeBlocks asks engine, which may be nil, about the blocks that name parties. Its error is a refusal.
func (s *shared) judgeBlocks(ctx context.Context, engine *policy.Engine, parties blocks.Parties) error {
	found := s.findBlocks(parties)
	switch {
	case len(found) == 0:
		return nil
	case engine == nil:
		return refusal.New(refusal.PolicyNotReady)
	}
	switch decision, err := engine.DecideBlocked(ctx, blocks.Kinds(found)); {
	case err != nil:
		return refusal.Caused(refusal.PolicyError, err)
	case !decision.Allow:
		return denialError{blockedBy(found), decision, engine.Revision()}
	default:
		return nil
	}
}

// RefuseBlocked asks policy about blocks alone, for a request that it is not asked about otherwise, or not yet.
func (x *Exchange) RefuseBlocked(parties blocks.Parties) error {
	if x.Blocks.Set().IsEmpty() {
		return nil
	}
	err := x.judgeBlocks(x.ctx, x.engine(), parties)
	if denial, ok := errors.AsType[denialError](err); ok {
		denial.decision.Note(x.Record)
	}
	return err
}

// refuseBlockedCaller comes before the caller's limits, or a blocked key could use up those of its successor.
func (c *call) refuseBlockedCaller() error {
	parties := c.parties()
	if len(parties.Agents) > 0 {
		parties.Agents = parties.Agents[1:] // the callers of a blocked agent have done nothing wrong
	}
	return c.RefuseBlocked(parties)
}

// webhookParties is stored with a webhook, so that a later block reaches its notifications.
func (c *call) webhookParties() []byte {
	encoded, _ := json.Marshal(partiesOf(c.info())) // strings cannot fail
	return encoded
}

func (s *shared) partiesOfHook(hook *push.Hook) (parties blocks.Parties) {
	if json.Unmarshal(hook.Parties(), &parties) != nil { // an earlier version has kept only the subject and the end user
		for name := range strings.FieldsSeq(hook.OwnerName()) {
			name, _ = url.PathUnescape(name)
			parties.Users = append(parties.Users, name)
		}
	}
	if agent := s.Agents.Find(hook.Agent()); agent != nil {
		parties.Agents = append(parties.Agents, agent.Config.Name)
	}
	return parties
}

// refuseHook refuses the notifications of a call that a block names, or whose key has been revoked.
func (s *shared) refuseHook(ctx context.Context, engine *policy.Engine, hook *push.Hook) error {
	parties := s.partiesOfHook(hook)
	if s.Keys != nil && strings.HasPrefix(parties.Key, apikeys.IDPrefix) {
		key, err := s.Keys.WithID(ctx, parties.Key)
		if err != nil {
			return err
		}
		if key == nil || !key.Revoked.IsZero() {
			return refusal.Hinted(refusal.Blocked, "Stop posting here: the API key that registered this webhook has been revoked")
		}
	}
	return s.judgeBlocks(ctx, engine, parties)
}

// GateHook is refuseHook under the newest snapshot, for the relay.
func (l *Latest) GateHook(ctx context.Context, hook *push.Hook) error {
	p := l.pipeline.Load()
	if p == nil {
		return refusal.New(refusal.PolicyNotReady)
	}
	return p.refuseHook(ctx, p.policy, hook)
}
