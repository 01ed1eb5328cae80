package directory

import (
	"cmp"
	"context"
	"strings"

	"github.com/sentinel/sentinel/server/refusal"
)

// User is a person, who may not have signed in yet.
type User struct {
	ID         ID    `json:"id"`
	Email      Email `json:"email"`
	Name       Name  `json:"name"`
	AvatarURL  *Link `json:"avatar_url"`
	Active     bool  `json:"is_active"`
	Admin      bool  `json:"is_admin"`
	Generation int64 `json:"-"`
	Created    Time  `json:"created_at"`
}

const userColumns = `users.id, users.email, users.name, users.avatar_url, users.active, users.admin, users.generation, users.created`

// Account is a person as one provider knows them.
type Account struct {
	Provider string `json:"provider"`
	Subject  string `json:"provider_user_id"`
}

// User returns the user with an id.
func (d *Directory) User(ctx context.Context, id ID) (User, error) {
	return one[User](ctx, d.read, missing("user"), `SELECT `+userColumns+` FROM users WHERE id = $1`, id)
}

// UserWithEmail returns the user with an address.
func (d *Directory) UserWithEmail(ctx context.Context, email Email) (User, error) {
	return one[User](ctx, d.read, missing("user"), `SELECT `+userColumns+` FROM users WHERE email = $1`, email)
}

// Accounts lists the account that a user signs in with, if they ever have.
func (d *Directory) Accounts(ctx context.Context, user ID) ([]Account, error) {
	return list[Account](ctx, d.read, `SELECT provider, subject FROM user_accounts WHERE user_id = $1`, user)
}

// ListedUser is a user in a list.
type ListedUser struct {
	User
	Workspaces int `json:"workspace_count"`
}

// Users lists those whose email or name holds search, by email.
func (d *Directory) Users(ctx context.Context, search string, paging Paging) (Page[ListedUser], error) {
	matches, pattern := matching(search, "users.email", "users.name")
	return page[ListedUser](ctx, d, paging, userColumns+`, (SELECT COUNT(*) FROM members WHERE user_id = users.id)`,
		`users WHERE `+matches, "email", pattern)
}

// SignInPerson returns the user behind an account, and makes or links one at the first time.
// The personID, or "", is the one that they have in all of the issuer's apps, and finds their user from any of those.
// The profile's email must be one that the provider has verified, or "".
func (d *Directory) SignInPerson(ctx context.Context, account Account, personID string, profile User) (user User, _ error) {
	taken := conflict("This email belongs to another account. Sign in with the provider that you used before")
	if personID != "" {
		taken = conflict("This email belongs to another account. Sign in with the provider and the app that you used before; after that, the provider's other apps work too")
	}
	err := d.write(ctx, func(w writer) error {
		owner := func() (ID, error) { return w.userOf(account, personID) }
		id, err := owner()
		switch {
		case err != nil:
		case id == "" && profile.Email == "":
			err = refusal.Hinted(refusal.Forbidden, "The provider gave no verified email")
		case id == "":
			if err = w.link(account, profile); err == nil {
				if id, err = owner(); err == nil && id == "" {
					err = taken
				}
			}
		case profile.Email != "":
			err = w.followEmail(taken, id, profile.Email)
		}
		if err == nil && personID != "" {
			err = w.exec(nil, `UPDATE user_accounts SET person_id = $2 WHERE user_id = $1
				AND NOT EXISTS (SELECT 1 FROM user_accounts WHERE person_id = $2)`, id, personID)
		}
		if err == nil && profile.Admin {
			err = w.exec(nil, `UPDATE users SET admin = 1 WHERE id = $1`, id)
		}
		if err == nil {
			user, err = one[User](ctx, w.read, missing("user"), `SELECT `+userColumns+` FROM users WHERE id = $1`, id)
		}
		return err
	})
	if err == nil && !user.Active {
		err = refusal.Hinted(refusal.Forbidden, "This account is deactivated")
	}
	return user, err
}

// userOf asks for the account first, so that one person who already has two users keeps both. It returns "" for a stranger.
func (w writer) userOf(account Account, personID string) (ID, error) {
	id, err := one[ID](w.ctx, w.read, nil, `SELECT user_id FROM user_accounts WHERE provider = $1 AND subject = $2`, account.Provider, account.Subject)
	if err != nil || id != "" || personID == "" {
		return id, err
	}
	return one[ID](w.ctx, w.read, nil, `SELECT user_id FROM user_accounts WHERE person_id = $1`, personID)
}

// followEmail gives a user the email that their provider has now. If it was added beforehand for
// someone who has never signed in, they keep their old one, or an import could lock them out.
func (w writer) followEmail(ifTaken error, id ID, email Email) error {
	return w.exec(ifTaken, `UPDATE users SET email = CASE WHEN EXISTS (SELECT 1 FROM users WHERE email = $2) THEN email ELSE $2 END
		WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM users JOIN user_accounts ON user_id = users.id WHERE email = $2 AND users.id <> $1)`, id, email)
}

// link does nothing if the user with this email has an account already.
func (w writer) link(account Account, profile User) error {
	id, _, err := w.provision(profile.Email, profile.Name)
	if err == nil {
		err = w.exec(nil, `INSERT INTO user_accounts (user_id, provider, subject) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`, id, account.Provider, account.Subject)
	}
	if err != nil {
		return err
	}
	return w.exec(nil, `UPDATE users SET avatar_url = $2, name = CASE WHEN name = email THEN $3 ELSE name END WHERE id = $1`,
		id, profile.AvatarURL, cmp.Or(profile.Name, Name(profile.Email)))
}

// provision finds the user with an email, or makes one.
func (w writer) provision(email Email, name Name) (id ID, made bool, err error) {
	fresh := NewID()
	err = w.exec(nil, `INSERT INTO users (id, email, name, created) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
		fresh, email, cmp.Or(name, Name(email)), now())
	if err == nil {
		id, err = one[ID](w.ctx, w.read, missing("user"), `SELECT id FROM users WHERE email = $1`, email)
	}
	return id, id == fresh, err
}

// UserChange is what to write to a user. What is nil stays.
type UserChange struct {
	Name      *Name `json:"name"`
	AvatarURL *Link `json:"avatar_url"`
	Active    *bool `json:"is_active"`
	Admin     *bool `json:"is_admin"`
}

// ChangeUsers writes to all the users or to none. Deactivating one revokes its tokens for good.
func (d *Directory) ChangeUsers(ctx context.Context, change UserChange, ids ...ID) error {
	return d.write(ctx, func(w writer) error {
		for _, id := range ids {
			err := w.exec(missing("user"), `UPDATE users SET name = COALESCE($2, name), avatar_url = COALESCE($3, avatar_url),
				active = COALESCE($4, active), admin = COALESCE($5, admin) WHERE id = $1`,
				id, change.Name, change.AvatarURL, switchOf(change.Active), switchOf(change.Admin))
			if err == nil && change.Active != nil && !*change.Active {
				err = w.revokeTokens(id)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// NameOf makes a Name of whatever a provider calls someone. It may be "".
func NameOf(text string) Name {
	line := strings.Join(strings.Fields(text), " ")
	name, _ := Parse[Name](strings.ToValidUTF8(line[:min(len(line), MaxNameLength)], ""))
	return name
}
