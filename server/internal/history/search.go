package history

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/store"
)

// ErrCursor is for a cursor that no search has given.
var ErrCursor = errors.New("the cursor is no request id")

// Query chooses decisions. Each field that is set must match, whole.
type Query struct {
	// ID is a request id, a caller's X-Request-Id or a message id.
	ID    string `json:"id,omitempty"`
	Trace string `json:"trace,omitempty"`
	// Task is a task's id or a context's.
	Task string `json:"task,omitempty"`
	// Caller is a subject, an email or a key's id.
	Caller string `json:"caller,omitempty"`
	// Any is one of the above, a chain's id, a rule, an address, or what a change was made to.
	Any     string `json:"any,omitempty"`
	Chain   string `json:"chain,omitempty"`
	Agent   string `json:"agent,omitempty"`
	Rule    string `json:"rule,omitempty"`
	Reason  string `json:"reason,omitempty"`
	Outcome string `json:"outcome,omitempty"`
	// A request began at Since or later, and before Until.
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`
	// Cursor is the request id after which the page starts.
	Cursor string `json:"cursor,omitempty"`
	Limit  int    `json:"limit,omitempty"`
}

// Search returns up to q.Limit decisions, the newest first. It sees all that this replica has added.
func (s *Store) Search(ctx context.Context, q Query) ([]Entry, error) {
	db, err := s.open(ctx)
	if err != nil {
		return nil, err
	}
	if cutoff := s.cutoff(); q.Since.Before(cutoff) {
		q.Since = cutoff
	}
	if id := cmp.Or(q.ID, q.Any); id != "" { // a request id needs no scan
		if found, err := q.find(ctx, db, id); len(found) > 0 || err != nil {
			return found, err
		}
	}
	where, err := q.conditions()
	if err != nil {
		return nil, err
	}
	return where.read(ctx, db, q.Limit)
}

// Find returns the decision with a request id, or nil.
func (s *Store) Find(ctx context.Context, requestID string) (*Entry, error) {
	db, err := s.open(ctx)
	if err != nil {
		return nil, err
	}
	found, err := Query{ID: requestID, Since: s.cutoff()}.find(ctx, db, requestID)
	if len(found) == 0 {
		return nil, err
	}
	return &found[0], err
}

// find takes q.ID, or else q.Any, for a request id.
func (q Query) find(ctx context.Context, db *store.DB, requestID string) ([]Entry, error) {
	id, ok := parseKey(requestID)
	if !ok {
		return nil, nil
	}
	if q.ID == "" {
		q.Any = ""
	}
	q.ID = ""
	where, err := q.conditions()
	if err != nil {
		return nil, err
	}
	where.add("id_high = %s AND id_low = %s", id.high, id.low)
	return where.read(ctx, db, 1)
}

// open returns the database, after storing what is queued. A history that cannot be written, as on a full disk, can still be read.
func (s *Store) open(ctx context.Context) (db *store.DB, _ error) {
	err := s.exclusively(ctx, func(ctx context.Context) error {
		db, _ = s.db, s.flush(ctx) // the writer reports its own failures
		return nil
	})
	return db, err
}

// match is a value, and the columns of which one must hold it.
type match struct {
	value   string
	columns []string
}

func in(value string, columns ...string) match { return match{value, columns} }

// asCaller also matches the name as an unverified subject.
func asCaller(name string) []match {
	return []match{in(name, "subject", "key_id"), in(auth.UnverifiedPrefix+name, "subject"), in(strings.ToLower(name), "email")}
}

func (q Query) conditions() (*conditions, error) {
	q.ID, q.Task, q.Caller, q.Any = short(q.ID), short(q.Task), short(q.Caller), short(q.Any) // as they were when they were recorded
	where := &conditions{}
	where.add("id_high >= %s", firstKeyAt(q.Since))
	if !q.Until.IsZero() {
		where.add("id_high < %s", firstKeyAt(q.Until))
	}
	if q.Cursor != "" {
		after, ok := parseKey(q.Cursor)
		if !ok {
			return nil, ErrCursor
		}
		where.add("(id_high, id_low) < (%s, %s)", after.high, after.low)
	}
	where.anyOf(in(q.ID, "caller_id", "message_id"))
	where.anyOf(in(strings.ToLower(q.Trace), "trace_id"))
	where.anyOf(in(q.Task, "task_id", "context_id"))
	where.anyOf(in(q.Chain, "chain_id"))
	where.anyOf(asCaller(q.Caller)...)
	where.anyOf(append(asCaller(q.Any), in(strings.ToLower(q.Any), "resource"),
		in(q.Any, "rule", "address", "trace_id", "task_id", "context_id", "message_id", "caller_id", "chain_id"))...)
	where.anyOf(in(q.Reason, "reason"))
	where.anyOf(in(q.Rule, "rule"))
	where.anyOf(in(strings.ToLower(q.Agent), "agent"))
	where.anyOf(in(q.Outcome, "outcome"))
	return where, nil
}

// conditions are those of a WHERE clause. Every value is a number, and is passed as an argument.
type conditions struct {
	all  []string
	args []any
}

func (c *conditions) argument(value int64) string {
	c.args = append(c.args, value)
	return "$" + strconv.Itoa(len(c.args))
}

func (c *conditions) add(format string, values ...int64) {
	names := make([]any, len(values))
	for i, value := range values {
		names[i] = c.argument(value)
	}
	c.all = append(c.all, fmt.Sprintf(format, names...))
}

// anyOf asks for one of the matches, unless the first has no value.
func (c *conditions) anyOf(matches ...match) {
	if matches[0].value == "" {
		return
	}
	if only := matches[0]; len(matches) == 1 && len(only.columns) == 1 {
		c.add(only.columns[0]+" = %s", hashOf(only.value))
		return
	}
	var choices []string
	for _, m := range matches {
		hash := hashOf(m.value)
		choices = append(choices, fmt.Sprintf("(sketch & %[1]s) = %[1]s AND %s IN (%s)",
			c.argument(bloomBitsOf(hash)), c.argument(hash), strings.Join(m.columns, ", ")))
	}
	c.all = append(c.all, "("+strings.Join(choices, " OR ")+")")
}

// read finds the keys in the index alone, and only then reads their rows.
func (c *conditions) read(ctx context.Context, db *store.DB, limit int) (found []Entry, _ error) {
	const newestFirst = " ORDER BY id_high DESC, id_low DESC"
	query := "SELECT entry FROM history_decisions WHERE (id_high, id_low) IN (SELECT id_high, id_low FROM history_decisions WHERE " +
		strings.Join(c.all, " AND ") + newestFirst + " LIMIT " + strconv.Itoa(limit) + ")" + newestFirst
	err := db.Each(ctx, func(rows *sql.Rows) error {
		var text string
		if err := rows.Scan(&text); err != nil {
			return err
		}
		found = append(found, Entry{})
		return decode(text, &found[len(found)-1])
	}, query, c.args...)
	return found, err
}
