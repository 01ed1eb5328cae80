package delegation

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"database/sql"
	"encoding/pem"
	"errors"
	"slices"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/pemfile"
	"github.com/sentinel/sentinel/server/internal/symmetric"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/store"
)

// key signs tokens, and seals what is in them.
type key struct {
	*jose.PrivateKey
	public jose.KeySet
	cipher symmetric.Cipher
	// start is how each of its tokens begins.
	start string

	// Only a stored key has these.
	number          int64
	signsFrom, ends time.Time
}

func (k *key) hasEnded(now time.Time) bool { return !k.ends.IsZero() && !now.Before(k.ends) }

func parseKey(text []byte) (*key, error) {
	private, err := jose.ParsePrivateKey(text)
	if err != nil {
		return nil, err
	}
	k := &key{PrivateKey: private}
	if k.start, _, err = private.Sign(map[string]string{"typ": "JWT"}, nil); err != nil {
		return nil, err
	}
	k.start += "."
	if k.public, err = jose.ParseKeySet(jose.PublicJWKS(private)); err != nil {
		return nil, err
	}
	k.cipher, err = cipherOf(text)
	return k, err
}

// cipherOf derives its secret from the private key, so that there is no second one to share and to rotate.
func cipherOf(text []byte) (symmetric.Cipher, error) {
	material, err := pemfile.PrivateKey(text)
	if err != nil {
		return symmetric.Cipher{}, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(material)
	if err != nil {
		return symmetric.Cipher{}, err
	}
	return symmetric.DeriveCipher(der, "sentinel chain")
}

// newKeyPEM makes a P-256 key, since every JWT library has ES256.
func newKeyPEM() (string, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), err
}

// signer returns the key that signs now, or nil if there is none.
func (t *Tokens) signer(now time.Time) *key {
	if t.signing != nil {
		return t.signing
	}
	return newestSigner(*t.stored.Load(), now)
}

// newestSigner falls back on a key that is not yet due, since the clock of whoever stored it may be ahead.
func newestSigner(stored []*key, now time.Time) (signer *key) {
	for _, k := range stored {
		if !k.hasEnded(now) && (signer == nil || !now.Before(k.signsFrom)) {
			signer = k
		}
	}
	return signer
}

// refresh reads the stored keys, the oldest first.
func (s *Service) refresh(ctx context.Context) error {
	var known, keys []*key
	if before := s.stored.Load(); before != nil {
		known = *before
	}
	err := s.db.Each(ctx, func(rows *sql.Rows) error {
		var number, signsFrom, ends int64
		var text []byte
		err := rows.Scan(&number, &text, &signsFrom, &ends)
		var k *key
		if at := slices.IndexFunc(known, func(k *key) bool { return k.number == number }); err == nil && at >= 0 {
			k = new(*known[at])
		} else if err == nil {
			k, err = parseKey(text)
		}
		if err != nil {
			return err
		}
		if k.number, k.signsFrom, k.ends = number, time.UnixMilli(signsFrom), (time.Time{}); ends > 0 {
			k.ends = time.UnixMilli(ends)
		}
		keys = append(keys, k)
		return nil
	}, `SELECT number, pem, signs_from, ends FROM caller_keys ORDER BY number`)
	if err == nil {
		s.stored.Store(&keys)
	}
	return err
}

// ensureStored adds a key unless there is one that never ends. Of replicas that start together, one adds it.
func (s *Service) ensureStored(ctx context.Context) error {
	stored := *s.stored.Load()
	if slices.ContainsFunc(stored, func(k *key) bool { return k.ends.IsZero() }) {
		return nil
	}
	text, err := newKeyPEM()
	if err != nil {
		return err
	}
	if _, err := s.db.Exec(ctx, insertKey, nextNumber(stored), text, time.Now().UnixMilli()); err != nil {
		return err
	}
	return s.refresh(ctx)
}

const insertKey = `INSERT INTO caller_keys (number, pem, signs_from) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`

func nextNumber(stored []*key) int64 {
	if len(stored) == 0 {
		return 1
	}
	return stored[len(stored)-1].number + 1
}

// retireStored is for a gateway that has been given a key: the stored ones last as long as their tokens can.
func (s *Service) retireStored(ctx context.Context) error {
	if !slices.ContainsFunc(*s.stored.Load(), func(k *key) bool { return k.ends.IsZero() }) {
		return nil
	}
	if _, err := s.db.Exec(ctx, `UPDATE caller_keys SET ends = $1 WHERE ends = 0`, time.Now().Add(config.MaxCallerTokenTTL).UnixMilli()); err != nil {
		return err
	}
	return s.refresh(ctx)
}

// Rotation is what Rotate has done.
type Rotation struct {
	KeyID string
	// SignsFrom is when the new key takes over, and OthersEnd when the earlier ones are no longer accepted.
	SignsFrom, OthersEnd time.Time
}

// Rotate stores a new key, which is published at once and signs after a delay. With revoke, it signs at once, and
// the tokens of all other stored keys end.
func Rotate(ctx context.Context, db *store.DB, delay time.Duration, revoke bool) (Rotation, error) {
	s, now := &Service{db: db}, time.Now()
	if err := s.refresh(ctx); err != nil {
		return Rotation{}, err
	}
	text, err := newKeyPEM()
	if err != nil {
		return Rotation{}, err
	}
	added, err := parseKey([]byte(text))
	if err != nil {
		return Rotation{}, err
	}
	done := Rotation{added.ID(), now.Add(delay), now.Add(delay + config.MaxCallerTokenTTL)}
	if revoke {
		done.SignsFrom, done.OthersEnd = now, now
	}
	number := nextNumber(*s.stored.Load())
	return done, db.Write(ctx, func(tx *sql.Tx) error {
		result, err := tx.ExecContext(ctx, insertKey, number, text, done.SignsFrom.UnixMilli())
		if err != nil {
			return err
		}
		if added, err := result.RowsAffected(); added == 0 {
			return errors.Join(errors.New("another rotation came first; run the command again if you still need it"), err)
		}
		_, err = tx.ExecContext(ctx, `UPDATE caller_keys SET ends = $2 WHERE number < $1 AND (ends = 0 OR ends > $2)`, number, done.OthersEnd.UnixMilli())
		if err == nil {
			_, err = tx.ExecContext(ctx, `DELETE FROM caller_keys WHERE ends > 0 AND ends <= $1`, now.UnixMilli())
		}
		return err
	})
}
