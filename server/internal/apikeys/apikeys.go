// Package apikeys keeps the API keys that the operator hands out while the gateway runs.
//
// Only a key's hash is stored, and the key itself is returned once. A new key works on every
// replica at once. A revocation reaches another replica at that one's next Refresh. A known
// key is checked without the database.
package apikeys

import (
	"cmp"
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/mirror"
	"github.com/sentinel/sentinel/server/store"
)

const (
	// Prefix starts every key, so that secret scanners and people know one when they see it.
	Prefix = "snk_"
	// IDPrefix starts every key's id.
	IDPrefix = "key_"
)

// The states of a key.
const (
	Active  = "active"
	Expired = "expired"
	Revoked = "revoked"
)

// Key is all that is kept of a key.
type Key struct {
	ID      string   `json:"id"`
	Subject string   `json:"subject"`
	Teams   []string `json:"teams,omitempty"`
	// Permissions are nil if RBAC's defaults apply.
	Permissions []string  `json:"permissions,omitzero"`
	By          string    `json:"created_by"`
	Created     time.Time `json:"created"`
	Expires     time.Time `json:"expires,omitzero"`
	Revoked     time.Time `json:"revoked,omitzero"`
	// ReplacedBy is the id that a rotation has given.
	ReplacedBy string    `json:"replaced_by,omitempty"`
	LastUsed   time.Time `json:"last_used,omitzero"`

	hash string
}

// State says whether the key is Active, Expired or Revoked.
func (k *Key) State(now time.Time) string {
	switch {
	case !k.Revoked.IsZero():
		return Revoked
	case !k.Expires.IsZero() && !now.Before(k.Expires):
		return Expired
	default:
		return Active
	}
}

// Usable reports whether the key opens anything.
func (k *Key) Usable(now time.Time) bool { return k.State(now) == Active }

// hashOf needs no salt and no slowness, since a key is too random to be guessed.
func hashOf(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

const selectKeys = `SELECT id, hash, subject, teams, permissions, author, created, expires, revoked, replaced_by, last_used FROM api_keys`

// List reads every stored key, the newest first.
func List(ctx context.Context, read store.Reader) ([]Key, error) {
	keys := []Key{}
	err := read(ctx, func(rows *sql.Rows) error {
		key, err := scanKey(rows.Scan)
		keys = append(keys, key)
		return err
	}, selectKeys)
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Or(b.Created.Compare(a.Created), strings.Compare(a.ID, b.ID)) })
	return keys, err
}

func scanKey(scan func(...any) error) (key Key, _ error) {
	var teams, permissions []byte
	var created, expires, revoked, used int64
	if err := scan(&key.ID, &key.hash, &key.Subject, &teams, &permissions, &key.By, &created, &expires, &revoked, &key.ReplacedBy, &used); err != nil {
		return key, err
	}
	key.Created, key.Expires, key.Revoked, key.LastUsed = mirror.Time(created), mirror.Time(expires), mirror.Time(revoked), mirror.Time(used)
	return key, errors.Join(json.Unmarshal(teams, &key.Teams), json.Unmarshal(permissions, &key.Permissions))
}
