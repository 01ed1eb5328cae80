package approval

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/telemetry"
)

// Status is how far a request has got.
type Status string

// A request is open while it is pending or approved.
const (
	Pending  Status = "pending"
	Approved Status = "approved"
	Denied   Status = "denied"
	Used     Status = "used"
	Expired  Status = "expired"
)

// Request asks people to approve one call. Its text holds nothing invisible, so it may go to a terminal as it is.
type Request struct {
	ID     string `json:"id"`
	Status Status `json:"status"`
	Summary
	Gates   []Gate    `json:"gates"`
	Expires time.Time `json:"expires_at"`
	// Content is what the agent will get. It is set only for an approver who reads a pending request.
	Content string `json:"content,omitempty"`

	size int64 // of the stored content
}

// Summary is who asks for what.
type Summary struct {
	Agent     string `json:"agent"`
	Operation string `json:"operation"`
	Tenant    string `json:"tenant,omitempty"`
	TaskID    string `json:"task_id,omitempty"`
	ContextID string `json:"context_id,omitempty"`
	Caller    Person `json:"caller"`
	// Via lists the agents through which the call came.
	Via     []string  `json:"via,omitempty"`
	Created time.Time `json:"created_at"`
}

// Gate is a rule that asks for approval, and who has given it.
type Gate struct {
	policy.Gate
	ApprovedBy string `json:"approved_by,omitempty"`
}

// Approvers lists the subjects who have approved, each once.
func (r *Request) Approvers() (subjects []string) {
	for _, gate := range r.Gates {
		if gate.ApprovedBy != "" && !slices.Contains(subjects, gate.ApprovedBy) {
			subjects = append(subjects, gate.ApprovedBy)
		}
	}
	return subjects
}

func (r *Request) isFullyApproved() bool {
	return !slices.ContainsFunc(r.Gates, func(gate Gate) bool { return gate.ApprovedBy == "" })
}

// setGates keeps the approvals of the gates that are unchanged, and reports whether any gate is new.
func (r *Request) setGates(gates []policy.Gate) (anyNew bool) {
	before := r.Gates
	r.Gates = make([]Gate, len(gates))
	for i, gate := range gates {
		r.Gates[i].Gate = gate
		known := slices.IndexFunc(before, func(old Gate) bool { return old.is(gate) })
		if known < 0 {
			anyNew = true
		} else {
			r.Gates[i].ApprovedBy = before[known].ApprovedBy
		}
	}
	return anyNew
}

func (g Gate) is(other policy.Gate) bool {
	return g.Rule == other.Rule && sameNames(g.Teams, other.Teams) && sameNames(g.Users, other.Users)
}

func sameNames(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

// note says in a record which request it is about.
func (r *Request) note(record *telemetry.Record) {
	rules := make([]string, len(r.Gates))
	for i, gate := range r.Gates {
		rules[i] = gate.Rule
	}
	record.ResourceType, record.ResourceID, record.ApprovalID = Protocol, r.ID, r.ID
	record.Agent, record.Rule, record.Approvers = r.Agent, strings.Join(rules, ", "), r.Approvers()
	record.Reason = "the request is " + string(r.Status)
}

// find reads the requests that a condition selects, oldest first and without their content.
func find(ctx context.Context, read store.Reader, condition string, args ...any) (found []*Request, _ error) {
	err := read(ctx, func(rows *sql.Rows) error {
		var gates, summary []byte
		var expires int64
		r := &Request{}
		if err := rows.Scan(&r.ID, &r.Status, &expires, &r.size, &gates, &summary); err != nil {
			return err
		}
		r.Expires, found = time.UnixMilli(expires).UTC(), append(found, r)
		return errors.Join(json.Unmarshal(gates, &r.Gates), json.Unmarshal(summary, &r.Summary))
	}, `SELECT id, status, expires, size, gates, summary FROM approvals WHERE `+condition, args...)
	slices.SortFunc(found, func(a, b *Request) int { return strings.Compare(a.ID, b.ID) })
	return found, err
}

func within(tx *sql.Tx) store.Reader {
	return func(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error {
		return store.EachIn(ctx, tx, scan, query, args...)
	}
}

// errChanged is for a write that found another status than was read.
var errChanged = errors.New("the request has changed meanwhile")

// advance stores r's gates and a new status, if r still has the status that was read. Only a pending request keeps its content.
func (r *Request) advance(ctx context.Context, tx *sql.Tx, to Status) error {
	query := `UPDATE approvals SET status = $1, gates = $2, content = '', size = 0 WHERE id = $3 AND status = $4`
	if to == Pending {
		query = `UPDATE approvals SET status = $1, gates = $2 WHERE id = $3 AND status = $4`
	}
	result, err := tx.ExecContext(ctx, query, string(to), encode(r.Gates), r.ID, string(r.Status))
	if err != nil {
		return err
	}
	if changed, err := result.RowsAffected(); err != nil || changed != 1 {
		return errors.Join(errChanged, err)
	}
	r.Status = to
	return nil
}

func encode(value any) string {
	encoded, _ := json.Marshal(value) // plain values cannot fail
	return string(encoded)
}
