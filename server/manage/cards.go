package manage

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/internal/worddiff"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	maxCardBytes = 64 << 10
	// A list of all pending changes shows few fields of each; one agent's shows many, at length.
	fewFields  = 20
	manyFields = 200
)

// Card is the card that is in force for an agent.
type Card struct {
	Agent     string `json:"agent"`
	Digest    string `json:"digest"`
	Trust     string `json:"trust" jsonschema:"What its signature proves"`
	Altered   bool   `json:"altered" jsonschema:"Whether any of it was cut or replaced to be shown here"`
	Untrusted any    `json:"untrusted" jsonschema:"The card, in the agent's own words"`
}

// AgentCard returns an agent's accepted card.
func (m *Manager) AgentCard(idOrSlug string) (Card, error) {
	agent, err := m.State().served(idOrSlug)
	if err != nil {
		return Card{}, err
	}
	accepted := agent.Accepted()
	if accepted == nil {
		return Card{}, refusal.Hinted(refusal.AgentUnavailable, "Check the agent's health: it has shown no usable card yet")
	}
	var document any
	if err := json.Unmarshal(accepted.Current, &document); err != nil {
		return Card{}, refusal.Caused(refusal.Internal, err)
	}
	cutter := cutter{room: maxCardBytes}
	document = cutter.value(document)
	return Card{agent.Config.Name, accepted.Digest(), string(accepted.Verification.Trust), cutter.altered, document}, nil
}

// PendingChange is a card that waits for approval.
type PendingChange struct {
	Agent     string        `json:"agent"`
	Digest    string        `json:"digest" jsonschema:"Names exactly this card, to approve or reject"`
	Since     time.Time     `json:"since"`
	Trust     string        `json:"trust"`
	Critical  bool          `json:"critical"`
	Omitted   int           `json:"omitted" jsonschema:"How many changed fields are not shown"`
	Partial   bool          `json:"partial,omitempty" jsonschema:"Whether some of what changed is not shown. The console shows all of it"`
	Untrusted []FieldChange `json:"untrusted" jsonschema:"The changed fields, critical ones first, in the agent's own words"`
}

// FieldChange is one difference. Its values are JSON text, and empty where the field is absent.
type FieldChange struct {
	Field    string `json:"field"`
	Old      string `json:"old,omitempty"`
	New      string `json:"new,omitempty"`
	Critical bool   `json:"critical"`
}

// PendingList is the cards that wait.
type PendingList struct {
	Changes []PendingChange `json:"changes"`
}

// PendingChanges lists the held cards of all agents, or of one in more detail, and notes that they were shown.
func (m *Manager) PendingChanges(idOrSlug string, toTokenHolder bool) (PendingList, error) {
	state, list := m.State(), PendingList{[]PendingChange{}}
	chosen, fields, length := state.Agents.All(), fewFields, shortText
	if idOrSlug != "" {
		agent, err := state.served(idOrSlug)
		if err != nil {
			return list, err
		}
		chosen, fields, length = []*agents.Agent{agent}, manyFields, longText
	}
	m.reviews.keepOnly(state.Agents)
	for _, agent := range chosen {
		pending := agent.Status().Pending
		if pending == nil {
			continue
		}
		m.reviews.note(agent.Config.ID(), pending.Digest, toTokenHolder)
		shown := PendingChange{
			Agent: agent.Config.Name, Digest: pending.Digest, Since: pending.Since, Trust: string(pending.Verification.Trust),
			Critical: pending.Critical, Omitted: max(0, len(pending.Changes)-fields),
		}
		differ := worddiff.New()
		for _, change := range criticalFirst(pending.Changes)[:len(pending.Changes)-shown.Omitted] {
			before, after, whole := excerpts(differ, readable(change.Old), readable(change.New), length)
			shown.Untrusted = append(shown.Untrusted, FieldChange{cut(change.Field, shortText), before, after, change.Critical})
			shown.Partial = shown.Partial || !whole || shown.Omitted > 0 || len(change.Field) > shortText
		}
		list.Changes = append(list.Changes, shown)
	}
	return list, nil
}

// readable spells out the characters that JSON need not escape.
func readable(value []byte) string {
	plain := jsontext.Value(slices.Clone(value))
	_ = plain.Format() // what is absent stays so
	return string(plain)
}

func criticalFirst(changes cards.Diff) cards.Diff {
	only := func(critical bool) cards.Diff {
		return slices.DeleteFunc(slices.Clone(changes), func(c cards.Change) bool { return c.Critical != critical })
	}
	return append(only(true), only(false)...)
}

// CardChoice names a pending card.
type CardChoice struct {
	Agent  string `json:"agent" jsonschema:"The agent's slug or id"`
	Digest string `json:"digest,omitempty" jsonschema:"The digest of the change that was reviewed; by default the one last listed"`
}

// CardOutcome is what became of a pending card.
type CardOutcome struct {
	Agent   string `json:"agent"`
	Digest  string `json:"digest"`
	Outcome string `json:"outcome" jsonschema:"approved or rejected"`
}

// ApproveCard puts a pending card in force.
func (m *Manager) ApproveCard(ctx context.Context, actor Actor, choice CardChoice) (CardOutcome, error) {
	return m.resolveCard(ctx, actor, choice, "approved", (*agents.Agent).Approve)
}

// RejectCard discards a pending card for good.
func (m *Manager) RejectCard(ctx context.Context, actor Actor, choice CardChoice) (CardOutcome, error) {
	return m.resolveCard(ctx, actor, choice, "rejected", (*agents.Agent).Reject)
}

func (m *Manager) resolveCard(
	ctx context.Context, actor Actor, choice CardChoice, outcome string, resolve func(*agents.Agent, context.Context, string) error,
) (CardOutcome, error) {
	agent, err := m.State().served(choice.Agent)
	if err != nil {
		return CardOutcome{}, err
	}
	id := agent.Config.ID()
	actor.Record.Agent, actor.Record.ResourceID = agent.Config.Name, id
	digest := cmp.Or(choice.Digest, m.reviews.last(id))
	if pending := agent.Status().Pending; digest == "" && pending != nil {
		digest = pending.Digest
	}
	switch err := resolve(agent, ctx, digest); {
	case errors.Is(err, cards.ErrNothingPending):
		return CardOutcome{}, refusal.Hinted(refusal.Conflict, "The agent has no pending card change")
	case errors.Is(err, cards.ErrSuperseded):
		return CardOutcome{}, refusal.Hinted(refusal.Conflict, "List the pending changes and review them again: another card is pending by now")
	case err != nil:
		return CardOutcome{}, refusal.Caused(refusal.StorageUnavailable, err)
	}
	m.reviews.note(id, digest, true) // so that a repeated call cannot resolve the next card unseen
	actor.Record.Reason = outcome + " the card " + digest
	return CardOutcome{agent.Config.Name, digest, outcome}, nil
}

// reviews remembers which pending card of each agent was shown last.
type reviews struct {
	mu    sync.Mutex
	shown map[string]review // by the agent's id
}

type review struct {
	digest        string
	toTokenHolder bool
}

// note lets no anonymous reader, such as a monitor, replace what the token's holder has seen.
func (r *reviews) note(id, digest string, toTokenHolder bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.shown == nil {
		r.shown = map[string]review{}
	}
	if toTokenHolder || !r.shown[id].toTokenHolder {
		r.shown[id] = review{digest, toTokenHolder}
	}
}

// noteFirst is for a page that refreshes itself, and so may show a card that nobody looks at.
func (r *reviews) noteFirst(id, digest string) {
	if r.last(id) == "" {
		r.note(id, digest, false)
	}
}

func (r *reviews) last(id string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.shown[id].digest
}

func (r *reviews) keepOnly(present *agents.Set) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.shown, func(id string, _ review) bool { return present.Find(id) == nil })
}
