package tasks

import (
	"context"

	"github.com/sentinel/sentinel/server/store"
)

// Claim is the former name of Ownership.
//
// Deprecated: use Ownership.
type Claim = Ownership

// Settle is the former name of Flush.
//
// Deprecated: use Flush.
func Settle(ctx context.Context, db *store.DB) error {
	return Flush(ctx, db)
}

// Settle is the former name of Flush.
//
// Deprecated: use Flush.
func (o *Owners) Settle(ctx context.Context) error {
	return o.Flush(ctx)
}
