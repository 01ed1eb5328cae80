package manage

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/internal/opencalls"
	"github.com/sentinel/sentinel/server/refusal"
)

// CallQuery narrows the open calls down to those of a user, a key or an agent. An empty field matches all.
type CallQuery struct {
	User  string `json:"user,omitempty"`
	Key   string `json:"key,omitempty"`
	Agent string `json:"agent,omitempty"`
}

// CallList is the open calls, the oldest first.
type CallList struct {
	opencalls.List
	Warning string `json:"warning,omitempty"`
}

// ListCalls returns what is open here, and what has been open on other replicas for more than a second.
func (m *Manager) ListCalls(ctx context.Context, query CallQuery) (list CallList, err error) {
	if list.List, err = m.Controls.Calls.All(ctx); err != nil {
		list.Warning = "The database does not answer, so the calls of other replicas are missing."
	}
	list.Calls = slices.DeleteFunc(list.Calls, func(call opencalls.Call) bool { return !query.matches(call) })
	for i := range list.Calls {
		call := &list.Calls[i]
		for _, text := range []*string{&call.Subject, &call.Email, &call.EndUser, &call.TaskID} {
			*text = cut(*text, shortText)
		}
	}
	return list, nil
}

func (q CallQuery) matches(call opencalls.Call) bool {
	user, key, agent := strings.TrimSpace(q.User), strings.TrimSpace(q.Key), strings.TrimSpace(q.Agent)
	return (user == "" || user == call.Subject || user == call.EndUser || strings.EqualFold(user, call.Email)) &&
		(key == "" || key == call.KeyID) && (agent == "" || strings.EqualFold(agent, call.Agent) || slices.Contains(call.Via, agent))
}

// callsElsewhere lists the parties to each call on another replica. It does without them if the database is slow.
func (m *Manager) callsElsewhere(ctx context.Context) (all []blocks.Parties) {
	ctx, cancel := context.WithTimeout(ctx, time.Second/2)
	defer cancel()
	list, _ := m.Controls.Calls.All(ctx)
	for _, call := range list.Calls {
		if call.Replica != m.Recorder.Replica() {
			users := []string{call.Subject, strings.TrimPrefix(call.Subject, auth.UnverifiedPrefix), call.Email, call.EndUser}
			all = append(all, blocks.Parties{Users: users, Key: call.KeyID, Agents: append(call.Via, call.Agent)})
		}
	}
	return all
}

// endAll ends what a block or a revocation has just cut off here, and counts it with what other replicas will end.
func (m *Manager) endAll(ctx context.Context, actor Actor, elsewhere []blocks.Parties, isCutOff func(blocks.Parties) bool) (ended int, warnings []string) {
	ended = m.Controls.EndCutOff(ctx)
	for _, parties := range elsewhere {
		if isCutOff(parties) {
			ended++
		}
	}
	if actor.Record.Cause = m.Controls.DropBlocked(context.WithoutCancel(ctx)); actor.Record.Cause != nil {
		warnings = append(warnings, "Queued notifications could not be dropped now. Each is dropped when it is next tried, if the block still holds.")
	}
	return ended, warnings
}

// notCutOff tells an operator what to do when a block or a revocation finds no database.
func notCutOff(err error) error {
	if refusal.From(err).Reason != refusal.StorageUnavailable {
		return err
	}
	return &refusal.Error{
		Reason: refusal.StorageUnavailable, Cause: err,
		Hint: "The database does not answer, so nobody has been cut off. Do it again once it is back. Until then, add a deny rule to the configuration of each replica",
	}
}
