package quota

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"strings"
)

const (
	// maxAccounts have a count of their own in one counter. Further ones share othersAccount.
	maxAccounts   = 100_000
	othersAccount = "(others)"
	maxNameBytes  = 256
)

// row is one of quota_use, as a transaction has changed it so far.
type row struct {
	counter        counter
	account        string
	used, accounts int64
	exists, dirty  bool
}

// transaction reads each row once, and writes it once, however many calls it counts.
type transaction struct {
	tx   *sql.Tx
	rows map[string]*row
}

// commit relies on the store to serialise writes, across replicas too.
func commit(ctx context.Context, tx *sql.Tx, batch []*change) error {
	t := &transaction{tx: tx, rows: map[string]*row{}}
	for _, asked := range batch {
		if err := t.apply(ctx, asked); err != nil {
			return err
		}
	}
	for id, row := range t.rows {
		if !row.dirty {
			continue
		}
		_, err := tx.ExecContext(ctx, `INSERT INTO quota_use (id, counter, account, used, accounts, expires) VALUES ($1, $2, $3, $4, $5, $6)
			ON CONFLICT (id) DO UPDATE SET used = $4, accounts = $5`, id, row.counter.id, row.account, row.used, row.accounts, row.counter.ends.UnixMilli())
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *transaction) apply(ctx context.Context, asked *change) error {
	totals, limited := make([]*row, len(asked.counters)), make([]*row, len(asked.counters))
	for i, counter := range asked.counters {
		var err error
		if totals[i], limited[i], err = t.rowsOf(ctx, counter, asked.account); err != nil {
			return err
		}
		// Of several that are used up, the caller must wait for the last.
		if asked.admits && limited[i].used >= counter.quota.Limit && (asked.exceeded == nil || counter.ends.After(asked.exceeded.Resets)) {
			asked.exceeded = &ExceededError{counter.quota, counter.ends}
		}
	}
	if asked.exceeded != nil {
		return nil
	}
	for i, total := range totals {
		if own := limited[i]; own != total {
			if !own.exists {
				total.accounts++
			}
			own.add(asked.amount)
		}
		total.add(asked.amount)
	}
	return nil
}

func (r *row) add(amount int64) { r.used, r.exists, r.dirty = max(r.used+amount, 0), true, true }

// rowsOf returns the counter's total, and the row that its limit holds for, which may be the same.
func (t *transaction) rowsOf(ctx context.Context, counter counter, account Account) (total, limited *row, err error) {
	if total, err = t.row(ctx, counter, "", ""); err != nil || !counter.quota.EachUser {
		return total, total, err
	}
	limited, err = t.row(ctx, counter, "user "+account.Key, storable(account.Name))
	if err == nil && !limited.exists && total.accounts >= maxAccounts {
		limited, err = t.row(ctx, counter, othersAccount, othersAccount)
	}
	return total, limited, err
}

func (t *transaction) row(ctx context.Context, counter counter, key, name string) (*row, error) {
	id := digest(counter.id, key)
	if known := t.rows[id]; known != nil {
		return known, nil
	}
	read := &row{counter: counter, account: name}
	err := t.tx.QueryRowContext(ctx, `SELECT used, accounts FROM quota_use WHERE id = $1`, id).Scan(&read.used, &read.accounts)
	if read.exists = err == nil; err != nil && !errors.Is(err, sql.ErrNoRows) {
		return nil, err
	}
	t.rows[id] = read
	return read, nil
}

// storable makes a caller's name text that PostgreSQL takes, and never the empty one of a total.
func storable(name string) string {
	return cmp.Or(strings.ToValidUTF8(strings.ReplaceAll(name[:min(len(name), maxNameBytes)], "\x00", "\uFFFD"), "\uFFFD"), "anonymous")
}
