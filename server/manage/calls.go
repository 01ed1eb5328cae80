package manage

import (
	"context"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/internal/opencalls"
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
