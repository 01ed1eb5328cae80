package apikeys

import (
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/mirror"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// maxKeys are kept in every gateway's memory.
	maxKeys = 10_000
	// keepEnded is how long a revoked or expired key is still listed.
	keepEnded = 30 * 24 * time.Hour
	idLength  = 12
)

// Create stores a key for key's subject, and fills in its id. It returns the secret, or a refusal.
func (s *Store) Create(ctx context.Context, key *Key) (secret string, err error) {
	err = s.table.Change(ctx, func(tx *sql.Tx) (err error) {
		secret, err = insert(ctx, tx, key)
		return err
	})
	return secret, refusal.OfStorage(err)
}

func insert(ctx context.Context, tx *sql.Tx, key *Key) (secret string, _ error) {
	_, err := tx.ExecContext(ctx, `DELETE FROM api_keys WHERE revoked > 0 AND revoked < $1 OR expires > 0 AND expires < $1`, key.Created.Add(-keepEnded).UnixMilli())
	if err != nil {
		return "", err
	}
	if err := makeRoom(ctx, tx, key.Created); err != nil {
		return "", err
	}
	secret = Prefix + rand.Text() + rand.Text()
	key.ID, key.hash = IDPrefix+strings.ToLower(rand.Text()[:idLength]), hashOf(secret)
	teams, _ := json.Marshal(key.Teams) // strings cannot fail
	permissions, _ := json.Marshal(key.Permissions)
	_, err = tx.ExecContext(ctx, `INSERT INTO api_keys (id, hash, subject, teams, permissions, author, created, expires) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
		key.ID, key.hash, key.Subject, string(teams), string(permissions), key.By, mirror.Millis(key.Created), mirror.Millis(key.Expires))
	return secret, err
}

// makeRoom drops the oldest key that has ended, if the table is full.
func makeRoom(ctx context.Context, tx *sql.Tx, now time.Time) error {
	var count int
	if err := tx.QueryRowContext(ctx, `SELECT COUNT(*) FROM api_keys`).Scan(&count); err != nil || count < maxKeys {
		return err
	}
	err := tx.QueryRowContext(ctx, `DELETE FROM api_keys WHERE id = (
		SELECT id FROM api_keys WHERE revoked > 0 OR expires > 0 AND expires <= $1 ORDER BY created LIMIT 1) RETURNING id`, now.UnixMilli()).Scan(new(string))
	if errors.Is(err, sql.ErrNoRows) {
		return refusal.Hinted(refusal.InvalidRequest, "Revoke a key first: there may be %d", maxKeys)
	}
	return err
}

// Rotate stores next as the successor of the key with an id, which ends after grace at the latest. Next gets the
// old key's caller, and unless it has an expiry, as long a life. Rotate returns the old key and the new secret, or a refusal.
func (s *Store) Rotate(ctx context.Context, id string, grace time.Duration, next *Key) (old Key, secret string, err error) {
	err = s.table.Change(ctx, func(tx *sql.Tx) (err error) {
		switch old, err = load(ctx, tx, id); {
		case err != nil:
			return err
		case old.ReplacedBy != "":
			return refusal.Hinted(refusal.InvalidRequest, "The key %s has been rotated already. Rotate its successor, %s", id, old.ReplacedBy)
		case !old.Revoked.IsZero():
			return refusal.Hinted(refusal.InvalidRequest, "The key %s is revoked. Create one with the same subject, which keeps its tasks", id)
		}
		next.Subject, next.Teams, next.Permissions = old.Subject, old.Teams, old.Permissions
		if next.Expires.IsZero() && !old.Expires.IsZero() {
			next.Expires = next.Created.Add(old.Expires.Sub(old.Created))
		}
		if secret, err = insert(ctx, tx, next); err != nil {
			return err
		}
		if ends := next.Created.Add(grace); old.Expires.IsZero() || ends.Before(old.Expires) {
			old.Expires = ends
		}
		old.ReplacedBy = next.ID
		_, err = tx.ExecContext(ctx, `UPDATE api_keys SET expires = $2, replaced_by = $3 WHERE id = $1`, id, mirror.Millis(old.Expires), next.ID)
		return err
	})
	return old, secret, refusal.OfStorage(err)
}

// Revoke ends a key for good. Doing it again changes nothing. Its error is a refusal.
func (s *Store) Revoke(ctx context.Context, id string, now time.Time) (key Key, err error) {
	err = s.table.Change(ctx, func(tx *sql.Tx) (err error) {
		if key, err = load(ctx, tx, id); err != nil || !key.Revoked.IsZero() {
			return err
		}
		key.Revoked = now
		_, err = tx.ExecContext(ctx, `UPDATE api_keys SET revoked = $2 WHERE id = $1`, id, now.UnixMilli())
		return err
	})
	return key, refusal.OfStorage(err)
}

func load(ctx context.Context, tx *sql.Tx, id string) (Key, error) {
	key, err := scanKey(tx.QueryRowContext(ctx, selectKeys+` WHERE id = $1`, id).Scan)
	if errors.Is(err, sql.ErrNoRows) {
		err = NotFound()
	}
	return key, err
}

// NotFound does not repeat the id that was given, which may be a key by mistake.
func NotFound() error {
	return refusal.Hinted(refusal.NotFound, "No key has this id. 'sentinel keys list' shows the ids, which start with %s", IDPrefix)
}
