package tasks

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/sentinel/sentinel/server/store"
)

const (
	// maxJournaled rows wait in the journal, and in memory, before they move to the tables.
	maxJournaled = 8192
	// maxMoved rows move in one commit, or a few times as many as it adds. The calls in that commit wait for them.
	maxMoved, movedPerAdded = 128, 4

	selectEntries = "SELECT number, owners FROM owner_journal WHERE number > $1 ORDER BY number"
	insertEntry   = "INSERT INTO owner_journal (number, owners) VALUES ($1, $2)"
)

// journal is the row store on SQLite. Ids are random, so each new row changes a page of its own in its
// table, and a commit would write and sync all those pages. Here a commit appends one entry instead,
// and thousands of rows move to the tables in order, sharing their pages.
//
// The database is the truth: each use first reads the entries that this process has not seen.
type journal struct {
	tables
	prepared *store.Prepared

	mu      sync.Mutex
	last    int64    // the number of the last entry that waiting reflects
	waiting rowsByID // the rows that the tables may lack
	lines   int      // how many lines the journal has
	toMove  []string // ids of waiting, in order, that the next shares take
}

func newJournal(db *store.DB) *journal {
	t := tables{db}
	return &journal{tables: t, prepared: db.Prepare(selectEntries, insertEntry, t.query(false), t.query(true)), waiting: rowsByID{}}
}

// Flush moves the owners that wait in db's journal to their tables, which is where PostgreSQL looks for them.
func Flush(ctx context.Context, db *store.DB) error { return newJournal(db).flush(ctx) }

func (j *journal) read(ctx context.Context, isContext bool, ids []string) (rowsByID, error) {
	found := rowsByID{}
	if _, _, err := j.catchUp(ctx, j.db.Each); err != nil {
		return nil, err
	}
	return found, j.readInto(ctx, found, j.db.Each, isContext, j.findWaiting(found, ids))
}

// findWaiting adds to found the rows of ids that wait, and returns the other ids.
func (j *journal) findWaiting(found rowsByID, ids []string) (others []string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, id := range ids {
		if r, ok := j.waiting[id]; ok {
			found[id] = r
		} else {
			others = append(others, id)
		}
	}
	return others
}

func (j *journal) write(ctx context.Context, rows rowsByID) error {
	_, err := j.commit(ctx, rows, maxJournaled)
	return err
}

func (j *journal) flush(ctx context.Context) error {
	for {
		if more, err := j.commit(ctx, nil, 0); !more || err != nil {
			return err
		}
	}
}

// commit adds an entry with what is new among rows. If the journal would then have more than room lines,
// it also moves a share of them to the tables, and reports whether more are left. The last share empties the journal.
func (j *journal) commit(ctx context.Context, rows rowsByID, room int) (more bool, _ error) {
	var added entry
	var moved []row
	err := j.prepared.Write(ctx, func(tx *sql.Tx, within store.Reader) error {
		last, lines, err := j.catchUp(ctx, within)
		if err != nil {
			return err
		}
		news, err := j.dropStored(ctx, within, rows)
		if err != nil {
			return err
		}
		if len(news) > 0 {
			added = entry{number: last + 1, rows: news}
		}
		if lines+len(news) > room {
			if moved, more = j.nextShare(max(maxMoved, movedPerAdded*len(news))); !more {
				moved, added = append(moved, news...), entry{number: last + 1}
			}
			if err := j.move(ctx, tx, moved, !more); err != nil {
				return err
			}
		}
		if added.number == 0 {
			return nil
		}
		return within(ctx, nil, insertEntry, added.number, encodeRows(added.rows))
	})
	if err == nil {
		j.apply(added)
		j.forget(moved)
	}
	return more, err
}

// dropStored returns those of rows that are news, and corrects the others by what is stored.
func (j *journal) dropStored(ctx context.Context, within store.Reader, rows rowsByID) ([]row, error) {
	known := rowsByID{}
	for _, isContext := range []bool{false, true} {
		if err := j.readInto(ctx, known, within, isContext, j.findWaiting(known, rows.ids(isContext))); err != nil {
			return nil, err
		}
	}
	news := make([]row, 0, len(rows))
	for id, wanted := range rows {
		if stored, ok := known[id]; !ok || wanted.replaces(stored) {
			news = append(news, wanted)
		} else {
			rows[id] = stored
		}
	}
	return news, nil
}

// nextShare returns waiting rows that are neighbours in their tables.
func (j *journal) nextShare(size int) (share []row, more bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.waiting) <= size {
		j.toMove = nil
		return slices.Collect(maps.Values(j.waiting)), false
	}
	if len(j.toMove) == 0 {
		j.toMove = slices.Sorted(maps.Keys(j.waiting))
	}
	size = min(size, len(j.toMove))
	for _, id := range j.toMove[:size] {
		if r, waits := j.waiting[id]; waits {
			share = append(share, r)
		}
	}
	j.toMove = j.toMove[size:]
	return share, true
}

func (j *journal) move(ctx context.Context, tx *sql.Tx, share []row, isLast bool) error {
	rows := make(rowsByID, len(share))
	for _, r := range share {
		rows[r.id] = r
	}
	if err := j.writeIn(ctx, tx, rows); err != nil || !isLast {
		return err
	}
	_, err := tx.ExecContext(ctx, "DELETE FROM owner_journal")
	return err
}

// forget drops from memory what the tables now hold. Its lines stay for now, and moving one twice does no harm.
func (j *journal) forget(moved []row) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, r := range moved {
		if j.waiting[r.id] == r {
			delete(j.waiting, r.id)
		}
	}
}

// catchUp returns the last entry's number, and how many lines the journal has.
func (j *journal) catchUp(ctx context.Context, each store.Reader) (last int64, lines int, _ error) {
	last, _ = j.position()
	err := each(ctx, func(result *sql.Rows) (err error) {
		var next entry
		var text string
		if err := result.Scan(&next.number, &text); err != nil {
			return err
		}
		if next.rows, err = decodeRows(text); err != nil {
			return fmt.Errorf("owner_journal, entry %d: %w", next.number, err)
		}
		j.apply(next)
		return nil
	}, selectEntries, last)
	last, lines = j.position()
	return last, lines, err
}

func (j *journal) position() (last int64, lines int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.last, j.lines
}

func (j *journal) apply(next entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if next.number <= j.last { // a reader was quicker
		return
	}
	j.last, j.lines = next.number, j.lines+len(next.rows)
	if len(next.rows) == 0 {
		j.waiting, j.lines = rowsByID{}, 0
	}
	for _, r := range next.rows {
		j.waiting[r.id] = r
	}
}
