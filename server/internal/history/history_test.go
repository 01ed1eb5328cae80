package history

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store/storetest"
	"github.com/sentinel/sentinel/telemetry"
	h "github.com/sentinel/sentinel/test/harness"
)

// replica is a Store, and the losses that it has reported.
type replica struct {
	*Store
	t    *testing.T
	lost atomic.Int64
}

func newDatabase(t *testing.T) config.Storage {
	storage := storetest.Config(t)
	storetest.OpenAt(t, storage) // which migrates PostgreSQL
	return storage
}

func start(t *testing.T, storage config.Storage, limits config.History) *replica {
	r := &replica{t: t}
	r.Store = New(storage, slog.New(slog.DiscardHandler), func(decisions int) { r.lost.Add(int64(decisions)) })
	r.Use(limits, true)
	t.Cleanup(func() { r.Close(context.Background()) })
	return r
}

func ample() config.History { return config.Default().History }

func (r *replica) add(rec telemetry.Record) string {
	if rec.Start.IsZero() {
		rec.Start = time.Now()
	}
	rec.RequestID = telemetry.NewRequestID(rec.Start)
	r.Add(new(r.EntryOf(&rec)))
	return rec.RequestID
}

func (r *replica) ids(q Query) (ids []string) {
	r.t.Helper()
	if q.Limit == 0 {
		q.Limit = 100_000
	}
	found, err := r.Search(r.t.Context(), q)
	h.Must(r.t, err)
	for _, e := range found {
		ids = append(ids, e.RequestID)
	}
	return ids
}

// writeQueued does now what the writer would soon do.
func (r *replica) writeQueued() { h.Must(r.t, r.exclusively(r.t.Context(), r.flushAndTrim)) }

func (r *replica) reach() Reach {
	reach, err := r.Reach(r.t.Context())
	h.Must(r.t, err)
	return reach
}

func TestEachFilterMatchesWhole(t *testing.T) {
	r, now := start(t, newDatabase(t), ample()), time.Now()
	const hostile = "x'); DROP TABLE history_decisions; --\x00%"
	old := r.add(telemetry.Record{Start: now.Add(-time.Hour), Subject: "unverified:ann", Agent: "echo", Rule: "no-free-riders", TaskID: hostile, Path: "\xff"})
	failed := r.add(telemetry.Record{Start: now.Add(-time.Minute), Subject: "bob", KeyID: "key_1", Failure: "upstream_error", ContextID: "c1", MessageID: "m1"})
	denied := r.add(telemetry.Record{
		Subject: "cat", Email: "Cat@Example.com", Agent: "echo", Blocked: true, BlockReason: "policy_violation", Rule: "no-free",
		TraceID: [16]byte{15: 0xab}, CallerRequestID: "order-7", ClientAddress: "192.0.2.7",
	})
	trace := strings.Repeat("0", 30) + "ab"
	for _, c := range []struct {
		query Query
		want  []string
	}{
		{Query{}, []string{denied, failed, old}},
		{Query{ID: failed}, []string{failed}}, {Query{ID: "m1"}, []string{failed}}, {Query{ID: "order-7"}, []string{denied}},
		{Query{ID: failed, Agent: "echo"}, nil}, {Query{ID: failed, Any: "cat"}, nil}, {Query{ID: "order"}, nil},
		{Query{Trace: strings.ToUpper(trace)}, []string{denied}}, {Query{Task: hostile}, []string{old}}, {Query{Task: "c1"}, []string{failed}},
		{Query{Caller: "ann"}, []string{old}}, {Query{Caller: "cat@example.COM"}, []string{denied}}, {Query{Caller: "key_1"}, []string{failed}},
		{Query{Any: old}, []string{old}}, {Query{Any: trace}, []string{denied}}, {Query{Any: "192.0.2.7"}, []string{denied}}, {Query{Any: "bob"}, []string{failed}},
		{Query{Agent: "echo"}, []string{denied, old}}, {Query{Rule: "no-free"}, []string{denied}}, {Query{Reason: "upstream_error"}, []string{failed}},
		{Query{Outcome: Allowed}, []string{old}}, {Query{Outcome: Failed}, []string{failed}}, {Query{Outcome: Blocked, Agent: "other"}, nil},
		{Query{Since: now.Add(-time.Minute)}, []string{denied, failed}}, {Query{Until: now.Add(-time.Minute)}, []string{old}},
		{Query{Limit: 1}, []string{denied}}, {Query{Cursor: denied, Limit: 1}, []string{failed}}, {Query{Cursor: old}, nil},
	} {
		if got := r.ids(c.query); !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %v, want %v", c.query, got, c.want)
		}
	}
	_, err := r.Search(t.Context(), Query{Cursor: "page-2", Limit: 1})
	h.Equal(t, "a made-up cursor is refused", errors.Is(err, ErrCursor), true)
}

func TestPagesSkipNothingThatBeganAtOneMoment(t *testing.T) {
	r, now := start(t, newDatabase(t), ample()), time.Now()
	for range 10 {
		r.add(telemetry.Record{Start: now})
	}
	var paged []string
	for page := r.ids(Query{Limit: 3}); len(page) > 0; page = r.ids(Query{Limit: 3, Cursor: page[len(page)-1]}) {
		paged = append(paged, page...)
	}
	h.Equal(t, "all, in order", len(paged) == 10 && slices.Equal(paged, r.ids(Query{})), true)
}

func TestNoShareTakesAnothersRoom(t *testing.T) {
	kinds := [shareCount]telemetry.Record{
		{Subject: "ann"}, {Subject: "ann", Blocked: true}, {Subject: "unverified:ann", Blocked: true},
	}
	for flooded, flood := range append(kinds[:], telemetry.Record{Subject: "a-host", Unapproved: true, Blocked: true}) {
		storage, limits := newDatabase(t), config.History{Retention: time.Hour, MaxSize: 1 << 20}
		r, other := start(t, storage, limits), start(t, storage, limits)
		var first []string
		for _, kind := range kinds {
			first = append(first, r.add(kind))
		}
		r.writeQueued()
		var last string
		for range 750 {
			r.add(flood)
			last = other.add(flood)
		}
		r.writeQueued()
		other.writeQueued()
		for share, id := range first {
			h.Equal(t, fmt.Sprintf("share %d keeps its first under flood %d", share, flooded), len(r.ids(Query{ID: id})) == 1, share != min(flooded, 2))
		}
		h.Equal(t, "the newest is kept", len(r.ids(Query{ID: last})), 1)
		var counted, stored int64
		h.Must(t, r.db.QueryRow(t.Context(), `SELECT (SELECT SUM(size) FROM history_shares), (SELECT SUM(size) FROM history_decisions)`).Scan(&counted, &stored))
		h.Equal(t, "the size that two replicas have counted", counted, stored)
	}
}

func TestTheFileStaysWithinItsSizeAndShrinks(t *testing.T) {
	storage := config.Storage{Dir: t.TempDir()}
	for _, size := range []config.DiskSize{4 << 20, 1 << 20} {
		r := start(t, storage, config.History{Retention: time.Hour, MaxSize: size})
		for i := range 9000 {
			id := fmt.Sprintf("%036d", i)
			r.add(telemetry.Record{
				Subject: []string{"ann", "ben", ""}[i%3], Blocked: i%3 > 0, Email: "ann@example.com", Agent: "echo", Rule: "sales", ClientAddress: "192.0.2.7",
				Path: "/agents/echo/", TaskID: id, ContextID: id, MessageID: id,
			})
		}
		r.writeQueued()
		r.Close(t.Context())
		file, err := os.Stat(filepath.Join(storage.Dir, "history.db"))
		h.Must(t, err)
		if file.Size() > int64(size) || file.Size() < int64(size)*3/4 || file.Mode().Perm() != 0o600 {
			t.Errorf("with room for %d bytes, the file has %d and the mode %v", size, file.Size(), file.Mode())
		}
	}
}

func TestOldDecisionsExpire(t *testing.T) {
	r, now := start(t, newDatabase(t), ample()), time.Now()
	r.add(telemetry.Record{Start: now.Add(-2 * time.Hour)})
	kept := r.add(telemetry.Record{Start: now.Add(-time.Minute)})
	h.Equal(t, "the reach", r.reach(), Reach{Allowed: now.Add(-2 * time.Hour).Truncate(time.Millisecond).UTC()})
	r.Use(config.History{Retention: time.Hour, MaxSize: 1 << 20}, false)
	r.add(telemetry.Record{})
	r.writeQueued()
	r.Use(ample(), true)
	h.Equal(t, "what is left", strings.Join(r.ids(Query{}), " "), kept)
}

func TestAStuckDatabaseLosesOnlyWhatOverflowsAndCountsIt(t *testing.T) {
	storage := newDatabase(t)
	r := start(t, storage, ample())
	r.turn <- struct{}{}
	for range maxQueued + 7 {
		r.add(telemetry.Record{Blocked: true})
	}
	allowed := r.add(telemetry.Record{Subject: "ann"})
	h.Equal(t, "lost", r.lost.Load(), 7)
	<-r.turn
	r.Close(t.Context())

	restarted := start(t, storage, ample())
	h.Equal(t, "the other share's", len(restarted.ids(Query{ID: allowed})), 1)
	h.Equal(t, "stored", len(restarted.ids(Query{Outcome: Blocked})), maxQueued)
	h.Equal(t, "the stored count of losses", restarted.reach().Lost, 7)
}

func TestDecisionsWaitForADatabaseThatCannotBeOpened(t *testing.T) {
	storage := config.Storage{Dir: t.TempDir()}
	damaged := h.WriteFile(t, storage.Dir, "history.db", strings.Repeat("not a database", 100))
	r, stopped := start(t, storage, ample()), start(t, storage, ample())
	id := r.add(telemetry.Record{})
	_, err := r.Find(t.Context(), id)
	h.Contains(t, fmt.Sprint(err), damaged)
	stopped.add(telemetry.Record{})
	stopped.Close(t.Context())
	h.Equal(t, "lost at the stop", stopped.lost.Load(), 1)

	h.Must(t, r.inTurnUnopened(func() error { return os.Remove(damaged) }))
	h.Equal(t, "found later", len(r.ids(Query{ID: id})), 1)
}

func (r *replica) inTurnUnopened(work func() error) error {
	r.turn <- struct{}{}
	defer func() { <-r.turn }()
	return work()
}

func TestABatchThatIsWrittenTwiceCountsOnce(t *testing.T) {
	r := start(t, newDatabase(t), ample())
	e := r.EntryOf(&telemetry.Record{Start: time.Now(), RequestID: telemetry.NewRequestID(time.Now())})
	for range 2 {
		h.Must(t, r.exclusively(t.Context(), func(ctx context.Context) error { return r.write(ctx, allowedCalls, []*Entry{&e}) }))
	}
	states, err := readShares(t.Context(), r.db)
	h.Must(t, err)
	_, size := e.appendRow(nil)
	h.Equal(t, "the size", states[allowedCalls].size, size)
}

func TestRetiredPoliciesAreKeptWithinABound(t *testing.T) {
	var texts policyTexts
	for _, revision := range []string{"a", "b", "c", "d"} {
		next := policyText{revision: revision, rules: map[ruleName]*ruleText{}}
		next.add(ruleName{name: "big"}, Source{From: revision, Text: strings.Repeat("x", maxRetiredBytes/2)})
		texts.add(next)
	}
	h.Equal(t, "an open call's rule", texts.find("b", "big", false).sources[0].From, "b")
	h.Equal(t, "the oldest is gone", texts.find("a", "big", false), nil)
}

func TestADiagnosisLeavesOutWhatItWraps(t *testing.T) {
	cause := fmt.Errorf("%w: the keys cannot be fetched: %w", auth.ErrInvalid, errors.New("https://keys.internal"))
	h.Equal(t, "of a credential", diagnosisOf(cause), "the keys cannot be fetched")
	h.Equal(t, "of anything else", diagnosisOf(errors.New("dial tcp 10.0.0.7")), "")
}
