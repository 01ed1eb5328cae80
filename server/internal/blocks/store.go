package blocks

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/sentinel/sentinel/server/internal/mirror"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

// maxBlocks are kept in every gateway's memory.
const maxBlocks = 10_000

// Store holds the blocks. It is safe for concurrent use, and a nil Store has none.
type Store struct{ table *mirror.Table[Set] }

// Open reads the blocks from db.
func Open(ctx context.Context, db *store.DB) (*Store, error) {
	table, err := mirror.Open(ctx, db, "blocks", List)
	return &Store{table}, err
}

// Set returns the blocks as they were last read.
func (s *Store) Set() *Set {
	if s == nil {
		return nil
	}
	return s.table.Get()
}

// Refresh takes up what other replicas have changed.
func (s *Store) Refresh(ctx context.Context) error { return s.table.Refresh(ctx) }

// Add stores block in the place of any other of the same target, and puts its name in the form that is stored. Its error is a refusal.
func (s *Store) Add(ctx context.Context, block *Block) error {
	block.Name = targetOf(block.Kind, block.Name).name
	return refusal.OfStorage(s.table.Change(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `DELETE FROM blocks WHERE ends > 0 AND ends <= $1 OR kind = $2 AND name = $3`, time.Now().UnixMilli(), block.Kind, block.Name)
		if err != nil {
			return err
		}
		var count int
		if err := tx.QueryRowContext(ctx, `SELECT COUNT(*) FROM blocks`).Scan(&count); err != nil {
			return err
		}
		if count >= maxBlocks {
			return refusal.Hinted(refusal.InvalidRequest, "Lift a block first: there may be %d", maxBlocks)
		}
		_, err = tx.ExecContext(ctx, `INSERT INTO blocks (kind, name, reason, author, created, ends) VALUES ($1, $2, $3, $4, $5, $6)`,
			block.Kind, block.Name, block.Reason, block.By, mirror.Millis(block.Created), mirror.Millis(block.Until))
		return err
	}))
}

// Remove lifts a block. Its error is a refusal.
func (s *Store) Remove(ctx context.Context, kind, name string) error {
	return refusal.OfStorage(s.table.Change(ctx, func(tx *sql.Tx) error {
		err := tx.QueryRowContext(ctx, `DELETE FROM blocks WHERE kind = $1 AND name = $2 AND (ends = 0 OR ends > $3) RETURNING name`,
			kind, targetOf(kind, name).name, time.Now().UnixMilli()).Scan(new(string))
		if errors.Is(err, sql.ErrNoRows) {
			return refusal.Hinted(refusal.NotFound, "No block is on the %s %q. 'sentinel blocks' lists those in force", kind, name)
		}
		return err
	}))
}
