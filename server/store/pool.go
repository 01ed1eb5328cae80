package store

import (
	"context"
	"database/sql"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
)

// queryTimeout bounds each query and each transaction, with its wait for a connection.
const queryTimeout = 10 * time.Second

// pool is connections behind a fair queue. On its own, database/sql serves most to whoever asks most.
type pool struct {
	*sql.DB
	queue *fair.Queue
}

func newPool(db *sql.DB, size int) *pool {
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	return &pool{db, fair.NewQueue(size)}
}

// use runs work, which may hold one connection, in the turn of whomever ctx names.
func (p *pool) use(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	release, err := p.queue.Acquire(ctx)
	if err != nil {
		return err
	}
	defer release()
	return work(ctx)
}
