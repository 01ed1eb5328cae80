package delegation

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/refusal"
)

// Count takes one of the calls that a chain may make, and reports whether there was one. Until is the latest that
// a token of this call can last. Owner is whose turn it is at the database. Its error is a refusal.
func (s *Service) Count(ctx context.Context, owner string, chain *Chain, most int, until time.Time) (bool, error) {
	counted, err := s.db.Exec(fair.As(ctx, fair.Owners, owner), `INSERT INTO chains (id, calls, expires) VALUES ($1, 1, $2) ON CONFLICT (id) DO UPDATE
		SET calls = chains.calls + 1, expires = CASE WHEN chains.expires < $2 THEN $2 ELSE chains.expires END WHERE chains.calls < $3`,
		chain.ID, max(until.UnixMilli(), chain.Expires.UnixMilli()), most)
	return counted > 0, refusal.OfStorage(err)
}

func (s *Service) storeOrigin(ctx context.Context, grant Grant, origin []byte) error {
	_, err := s.db.Exec(fair.As(ctx, fair.Owners, grant.Caller.Owner), `INSERT INTO chains (id, calls, facts, expires) VALUES ($1, 0, $2, $3)
		ON CONFLICT (id) DO UPDATE SET facts = excluded.facts`, grant.Chain.ID, string(origin), grant.Expires.UnixMilli())
	return refusal.OfStorage(err)
}

func (s *Service) loadOrigin(ctx context.Context, id string) (origin []byte, _ error) {
	err := s.db.QueryRow(fair.As(ctx, fair.Owners, id), `SELECT facts FROM chains WHERE id = $1`, id).Scan(&origin)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, refusal.Caused(refusal.AuthInvalid, errors.New("the database does not have the caller token's chain"))
	}
	return origin, refusal.OfStorage(err)
}
