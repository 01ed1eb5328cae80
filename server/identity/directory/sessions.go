package directory

import (
	"context"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

const (
	codeLife = 5 * time.Minute
	// maxFamilies is how many sign-ins a user may have. One more ends the one that was used longest ago.
	maxFamilies = 100
)

// Login is a sign-in that waits for its app to choose a workspace.
type Login struct {
	UserID, ClientID ID
	Challenge        string
}

func badCode() error { return invalid("The code is unknown, used or expired") }

// IssueCode returns the code for a login. It also clears away some of what has expired: far more than a login adds.
func (d *Directory) IssueCode(ctx context.Context, login Login) (string, error) {
	code := NewSecret()
	return code, d.write(ctx, func(w writer) error {
		for _, expiring := range [][2]string{{"login_codes", "digest"}, {"refresh_families", "id"}, {"revoked_tokens", "id"}} {
			table, key := expiring[0], expiring[1]
			if err := w.exec(nil, `DELETE FROM `+table+` WHERE `+key+` IN (SELECT `+key+` FROM `+table+` WHERE expires < $1 LIMIT 200)`, now()); err != nil {
				return err
			}
		}
		return w.exec(nil, `INSERT INTO login_codes (digest, user_id, client_id, challenge, expires) VALUES ($1, $2, $3, $4, $5)`,
			digest(code), login.UserID, login.ClientID, login.Challenge, time.Now().Add(codeLife).UnixMilli())
	})
}

// PeekCode returns a code's login, and leaves the code good.
func (d *Directory) PeekCode(ctx context.Context, code string) (Login, error) {
	return one[Login](ctx, d.read, badCode(), `SELECT user_id, client_id, challenge FROM login_codes WHERE digest = $1 AND expires > $2`, digest(code), now())
}

// SpendCode returns a code's login, once.
func (d *Directory) SpendCode(ctx context.Context, code string) (login Login, _ error) {
	err := d.write(ctx, func(w writer) (err error) {
		login, err = one[Login](ctx, w.read, badCode(),
			`DELETE FROM login_codes WHERE digest = $1 AND expires > $2 RETURNING user_id, client_id, challenge`, digest(code), now())
		return err
	})
	return login, err
}

// Family is the refresh tokens of one sign-in.
type Family struct {
	ID, UserID, WorkspaceID, ClientID ID
	// Newest is the id of the only token that is good.
	Newest ID
}

// StartFamily stores a family.
func (d *Directory) StartFamily(ctx context.Context, family Family, expires time.Time) error {
	return d.write(ctx, func(w writer) error {
		err := w.exec(nil, `DELETE FROM refresh_families WHERE user_id = $1 AND id NOT IN (
			SELECT id FROM refresh_families WHERE user_id = $1 ORDER BY expires DESC LIMIT $2)`, family.UserID, maxFamilies-1)
		if err != nil {
			return err
		}
		return w.exec(nil, `INSERT INTO refresh_families (id, user_id, workspace_id, client_id, newest, expires) VALUES ($1, $2, $3, $4, $5, $6)`,
			family.ID, family.UserID, family.WorkspaceID, family.ClientID, family.Newest, expires.UnixMilli())
	})
}

// Rotate replaces a family's newest token. Any other token has been used before, by its owner
// or by a thief, and ends the family. So does the deactivation of its app.
func (d *Directory) Rotate(ctx context.Context, id, presented ID, expires time.Time) (family Family, _ error) {
	err := d.write(ctx, func(w writer) (err error) {
		family, err = one[Family](ctx, w.read, nil, `UPDATE refresh_families SET newest = $3, expires = $4
			WHERE id = $1 AND newest = $2 AND client_id IN (SELECT id FROM client_apps WHERE active = 1)
			RETURNING id, user_id, workspace_id, client_id, newest`, id, presented, NewID(), expires.UnixMilli())
		if err != nil || family.ID != "" {
			return err
		}
		return w.exec(nil, `DELETE FROM refresh_families WHERE id = $1`, id)
	})
	if err == nil && family.ID == "" {
		err = refusal.Hinted(refusal.AuthInvalid, "The refresh token was used or revoked, and its session has ended. Sign in again")
	}
	return family, err
}

// Logout revokes one token until it would have expired, and if user is not "", ends all that user's families.
func (d *Directory) Logout(ctx context.Context, token ID, expires time.Time, user ID) error {
	return d.write(ctx, func(w writer) error {
		if err := w.exec(nil, `INSERT INTO revoked_tokens (id, expires) VALUES ($1, $2) ON CONFLICT DO NOTHING`, token, expires.UnixMilli()); err != nil {
			return err
		}
		return w.exec(nil, `DELETE FROM refresh_families WHERE user_id = $1`, user)
	})
}

// RevokeTokens ends every token and login code that a user has.
func (d *Directory) RevokeTokens(ctx context.Context, user ID) error {
	return d.write(ctx, func(w writer) error { return w.revokeTokens(user) })
}

func (w writer) revokeTokens(user ID) error {
	if err := w.exec(missing("user"), `UPDATE users SET generation = generation + 1 WHERE id = $1`, user); err != nil {
		return err
	}
	if err := w.exec(nil, `DELETE FROM login_codes WHERE user_id = $1`, user); err != nil {
		return err
	}
	return w.exec(nil, `DELETE FROM refresh_families WHERE user_id = $1`, user)
}

// UserStatus is what holds of a user in a workspace at this moment.
type UserStatus struct {
	User
	// Revoked is about the token that was asked about.
	Revoked bool
	// Slug and Role are "" unless the user is a member.
	Slug   Slug
	Role   Role
	Groups map[ID]Name
}

// UserStatus reads it in one query, and caches nothing. Workspace and token may be "".
func (d *Directory) UserStatus(ctx context.Context, user, workspace, token ID) (UserStatus, error) {
	rows, err := list[struct {
		GroupID   ID
		GroupName Name
		UserStatus
	}](ctx, d.read, `SELECT COALESCE(circles.id, ''), COALESCE(circles.name, ''), `+userColumns+`,
		EXISTS (SELECT 1 FROM revoked_tokens WHERE revoked_tokens.id = $3), COALESCE(slug, ''), COALESCE(role, '') FROM users
		LEFT JOIN members ON members.user_id = users.id AND members.workspace_id = $2
		LEFT JOIN workspaces ON workspaces.id = members.workspace_id
		LEFT JOIN circle_members ON circle_members.user_id = users.id AND circle_members.workspace_id = $2
		LEFT JOIN circles ON circles.id = circle_id AND kind = 'group' WHERE users.id = $1`, user, workspace, token)
	if err != nil || len(rows) == 0 { // someone who is not there is not active either
		return UserStatus{}, err
	}
	status := rows[0].UserStatus
	status.Groups = map[ID]Name{}
	for _, row := range rows {
		if row.GroupID != "" {
			status.Groups[row.GroupID] = row.GroupName
		}
	}
	return status, nil
}
