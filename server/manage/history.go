package manage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/internal/history"
	"github.com/sentinel/sentinel/server/refusal"
)

// DecisionsPath is where the management listener takes search and explain.
const DecisionsPath = APIPath + "decisions/"

const maxHistoryPage = 1000

// HistoryQuery chooses among the stored decisions.
type HistoryQuery = history.Query

// HistoryPage is an answer to a HistoryQuery.
type HistoryPage struct {
	Decisions []Decision `json:"decisions"` // the newest first
	// Next is the Cursor of the following page, or "" on the last.
	Next  string        `json:"next,omitempty"`
	Reach history.Reach `json:"reach"`
	// Warning says why the query may be a mistake.
	Warning string `json:"warning,omitempty"`
}

// Reasons are the codes that a Decision may have, in order.
func Reasons() []string {
	reasons := []string{"agent_error", "http_5xx", "webhook_given_up"} // the failures that are no refusal of the gateway
	for _, entry := range refusal.Catalogue() {
		reasons = append(reasons, string(entry.Reason))
	}
	slices.Sort(reasons)
	return reasons
}

// ExplainOrder names a decision by its request id.
type ExplainOrder struct {
	ID string `json:"id"`
}

func (m *Manager) historyActions() map[string]action {
	return map[string]action{
		"decisions/search": actionOf(m.SearchHistory),
		"decisions/explain": actionOf(func(ctx context.Context, order ExplainOrder) (Explanation, error) {
			return m.Explain(ctx, order.ID)
		}),
	}
}

// SearchHistory returns a page of stored decisions. It is only for an admin, or for whoever has the management token.
func (m *Manager) SearchHistory(ctx context.Context, q HistoryQuery) (HistoryPage, error) {
	page, length := HistoryPage{Decisions: []Decision{}}, cmp.Or(q.Limit, listedDecisions)
	switch {
	case length < 1 || length > maxHistoryPage:
		return page, refusal.Hinted(refusal.InvalidRequest, "Give a limit from 1 to %d", maxHistoryPage)
	case q.Outcome != "" && !slices.Contains(Outcomes(), q.Outcome):
		return page, refusal.Hinted(refusal.InvalidRequest, "Give one of these outcomes: %s", strings.Join(Outcomes(), ", "))
	case !q.Until.IsZero() && !q.Since.Before(q.Until):
		return page, refusal.Hinted(refusal.InvalidRequest, "Give a time for since that is before the one for until")
	}
	for _, pasted := range []*string{&q.ID, &q.Trace, &q.Task, &q.Caller, &q.Any, &q.Rule, &q.Agent, &q.Reason} {
		*pasted = strings.TrimSpace(*pasted)
	}
	q.Limit = length + 1 // which shows whether another page follows
	found, err := m.Recent.History.Search(ctx, q)
	if err != nil {
		return page, historyFailure(err)
	}
	for i := range min(len(found), length) {
		page.Decisions = append(page.Decisions, wholeDecision(&found[i]))
	}
	if len(found) > length {
		page.Next = found[length-1].RequestID
	}
	if len(found) == 0 && q.Reason != "" && !slices.Contains(Reasons(), q.Reason) {
		reason := cut(q.Reason, shortText)
		page.Warning = fmt.Sprintf("No error has the reason %q%s", reason, cmp.Or(yamldoc.Suggest(reason, Reasons()), "."))
	}
	page.Reach, err = m.Recent.History.Reach(ctx)
	return page, historyFailure(err)
}

func historyFailure(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, history.ErrCursor):
		return refusal.Hinted(refusal.InvalidRequest, "Give the cursor that the previous page ended with")
	case errors.Is(err, context.DeadlineExceeded):
		return refusal.Hinted(refusal.StorageUnavailable, "The history's database took too long. Search a shorter time, or try again")
	default:
		return &refusal.Error{Reason: refusal.StorageUnavailable, Cause: err, Hint: "The history cannot be read. The gateway's log says why, under history_unavailable"}
	}
}

// ReachInWords says how far back the history goes.
func (p HistoryPage) ReachInWords() string {
	var parts []string
	for _, share := range []struct {
		oldest time.Time
		what   string
	}{
		{p.Reach.Allowed, "allowed calls"}, {p.Reach.VerifiedRefusals, "verified callers' blocked calls"}, {p.Reach.StrangersRefusals, "strangers' blocked calls"},
	} {
		if !share.oldest.IsZero() {
			parts = append(parts, LocalTime(share.oldest)+" for "+share.what)
		}
	}
	if parts == nil {
		return "History is empty."
	}
	return "History reaches back to " + strings.Join(parts, "; ") + "."
}

// LossInWords says what the history lacks, or is "".
func (p HistoryPage) LossInWords() string {
	if p.Reach.Lost == 0 {
		return ""
	}
	return fmt.Sprintf("Decisions that could not be stored: %d, the last at %s. Look for those in the audit log.", p.Reach.Lost, LocalTime(p.Reach.LostAt))
}

// LocalTime writes a time with its zone, in a form that ParseTime reads.
func LocalTime(at time.Time) string { return at.Local().Format(time.DateTime + " MST") }

// ParseTime reads a time as an operator gives it: how long ago, or a date and perhaps a time, which is local unless it has a zone. "" is the zero time.
func ParseTime(text string, now time.Time) (time.Time, error) {
	if text = strings.TrimSpace(text); text == "" {
		return time.Time{}, nil
	}
	if days, err := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); err == nil && strings.HasSuffix(text, "d") {
		return now.AddDate(0, 0, -int(days)), nil
	}
	if ago, err := time.ParseDuration(text); err == nil && ago >= 0 {
		return now.Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if at, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return at, nil
		}
	}
	// Go takes the name of a zone that it does not know for UTC, so only the local one is accepted.
	if at, err := time.ParseInLocation(time.DateTime+" MST", text, now.Location()); err == nil && (at.Location() == now.Location() || at.Location() == time.UTC) {
		return at, nil
	}
	return time.Time{}, refusal.Hinted(refusal.InvalidRequest, "Write a time as 90m, 2d, 2026-03-01, \"2026-03-01 14:00\" or 2026-03-01T14:00:00Z")
}
