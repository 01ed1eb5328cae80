package store

import (
	"context"
	"database/sql"
	"sync"
)

// Prepared is a few statements that are compiled once, for a Write that runs so often that compiling would show.
// It is for SQLite: a pooler in front of PostgreSQL would lose them.
//
// Deprecated: use DB.Write.
type Prepared struct {
	db       *DB
	texts    []string
	mu       sync.Mutex
	compiled map[string]*sql.Stmt // they close with the database
}

// Prepare compiles nothing yet, so it works while the database does not.
//
// Deprecated: use DB.Write.
func (db *DB) Prepare(statements ...string) *Prepared {
	return &Prepared{db: db, texts: statements, compiled: map[string]*sql.Stmt{}}
}

// Write is DB.Write. The Reader runs the prepared statements, and no others, within the transaction.
func (p *Prepared) Write(ctx context.Context, change func(*sql.Tx, Reader) error) error {
	if err := p.compile(ctx); err != nil { // first, because the transaction holds the only connection
		return err
	}
	return p.db.Write(ctx, func(tx *sql.Tx) error {
		return change(tx, func(ctx context.Context, scan func(*sql.Rows) error, statement string, args ...any) error {
			ctx = context.WithoutCancel(ctx) // watching it takes two goroutines, and the transaction ends on time anyway
			within := tx.StmtContext(ctx, p.compiled[statement])
			defer within.Close()
			rows, err := within.QueryContext(ctx, args...)
			if err != nil {
				return err
			}
			return scanAll(rows, scan)
		})
	})
}

func (p *Prepared) compile(ctx context.Context) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, text := range p.texts[len(p.compiled):] {
		statement, err := p.db.writer.PrepareContext(ctx, text)
		if err != nil {
			return err
		}
		p.compiled[text] = statement
	}
	return nil
}
