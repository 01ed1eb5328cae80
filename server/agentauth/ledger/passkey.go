package ledger

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

const invitationLife = 24 * time.Hour

// Passkey returns the public record of a user's passkey, or "".
func (l *Ledger) Passkey(ctx context.Context, user string) (credential string, _ error) {
	err := l.db.QueryRow(ctx, `SELECT credential FROM passkeys WHERE user_id = $1`, user).Scan(&credential)
	if errors.Is(err, sql.ErrNoRows) {
		return "", nil
	}
	return credential, refusal.OfStorage(err)
}

// InvitePasskey returns the one-time code with which a user may enrol a passkey. One that they have stops working.
func (tx *Tx) InvitePasskey(user string) (code string, _ error) {
	code = rand.Text()
	tx.note("passkey", user, "invited")
	return code, tx.exec(`INSERT INTO passkeys (user_id, credential, invitation, expires) VALUES ($1, '', $2, $3)
		ON CONFLICT (user_id) DO UPDATE SET credential = '', invitation = $2, expires = $3`, user, Digest(code), tx.now.Add(invitationLife).UnixMilli())
}

// EnrolPasskey spends a user's invitation.
func (tx *Tx) EnrolPasskey(user, code, credential string) error {
	invited, err := tx.count(`passkeys WHERE user_id = $1 AND invitation = $2 AND expires > $3`,
		user, Digest(strings.ToUpper(strings.TrimSpace(code))), tx.now.UnixMilli())
	if err != nil {
		return err
	}
	if invited == 0 {
		return refusal.Hinted(refusal.Forbidden, "This enrolment code is not yours, is used, or is over a day old. Ask the operator for another")
	}
	tx.note("passkey", user, "enrolled")
	return tx.exec(`UPDATE passkeys SET credential = $2, invitation = '' WHERE user_id = $1`, user, credential)
}

// UsePasskey stores a passkey's new counter. It fails if the passkey has been replaced meanwhile.
func (tx *Tx) UsePasskey(user, before, after string) error {
	if same, err := tx.count(`passkeys WHERE user_id = $1 AND credential = $2`, user, before); err != nil {
		return err
	} else if same == 0 {
		return refusal.Hinted(refusal.Conflict, "Your passkey has changed meanwhile. Try again")
	}
	return tx.exec(`UPDATE passkeys SET credential = $2 WHERE user_id = $1`, user, after)
}
