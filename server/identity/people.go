package identity

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/idempotency"
)

const personLife = time.Hour

// Person is someone who has signed in to the gateway's own pages.
type Person struct {
	directory.User
	// SignedIn is when the provider last made them prove who they are.
	SignedIn time.Time
	// FormToken goes into each form that they are shown, where no other site can read it.
	FormToken string
}

// personSession is a Person as the browser carries it, sealed.
type personSession struct {
	User              directory.ID
	Generation        int64
	SignedIn, Expires time.Time
	FormToken         string
	// ID names it once it is revoked.
	ID directory.ID `json:",omitzero"`
}

// Directory holds the service's people, workspaces and apps.
func (s *Service) Directory() *directory.Directory { return s.dir }

// Forms remembers what people have sent from the gateway's own pages, for all replicas.
func (s *Service) Forms() idempotency.Store { return s.forms }

// BeginSignIn sends the browser to a provider for a fresh sign-in, and then to one of the gateway's own paths.
func (s *Service) BeginSignIn(req *frontend.Request, provider, back string) error {
	c := &call{Request: req, ctx: req.R.Context()}
	if err := c.limit("login", s.cfg.RateLimit.Login); err != nil {
		return err
	}
	_, err := s.start(c, provider, appCallback+provider, login{Page: back})
	return err
}

func (s *Service) finishPageLogin(c *call, started *login) (any, error) {
	user, signedIn, err := s.redeem(c, started)
	if err != nil {
		return nil, err
	}
	name := s.cookieName("person")
	session := personSession{user.ID, user.Generation, signedIn, time.Now().Add(personLife), rand.Text(), directory.NewID()}
	s.setCookie(c, name, s.cipher.SealJSON(name, session), personLife, http.SameSiteLaxMode)
	return c.redirect(s.issuer + started.Page)
}

func (s *Service) personSessionOf(r *http.Request) *personSession {
	var session personSession
	cookie, err := r.Cookie(s.cookieName("person"))
	if err != nil || !s.cipher.OpenJSON(cookie.Name, cookie.Value, &session) || time.Now().After(session.Expires) {
		return nil
	}
	return &session
}

// PersonOf returns who is signed in to the pages, or nil.
func (s *Service) PersonOf(r *http.Request) (*Person, error) {
	session := s.personSessionOf(r)
	if session == nil {
		return nil, nil
	}
	status, err := s.dir.UserStatus(r.Context(), session.User, "", session.ID)
	if err != nil || !status.Active || status.Revoked || status.Generation != session.Generation {
		return nil, err
	}
	return &Person{status.User, session.SignedIn, session.FormToken}, nil
}

// SignOut ends the browser's sign-ins to all of the gateway's own pages: as an admin, and as a person.
// One may outlive the other, so it needs neither. A POST from another site has no cookies, and ends nothing.
func (s *Service) SignOut(req *frontend.Request) (err error) {
	c := &call{Request: req, ctx: context.WithoutCancel(req.R.Context())}
	if token := s.adminTokenOf(req.R); token != nil {
		s.setCookie(c, adminCookie, "", -time.Second, http.SameSiteStrictMode)
		err = s.dir.Logout(c.ctx, token.ID, time.Unix(token.Expires, 0), "")
	}
	if session := s.personSessionOf(req.R); session != nil {
		s.setCookie(c, s.cookieName("person"), "", -time.Second, http.SameSiteLaxMode)
		if session.ID != "" { // an older release gave it none
			err = cmp.Or(err, s.dir.Logout(c.ctx, session.ID, session.Expires, ""))
		}
	}
	return err
}

// Seal hides a value that a page hands to the browser, and binds it to purpose.
func (s *Service) Seal(purpose string, value any) string {
	return s.cipher.SealJSON("page "+purpose, value)
}

// Open reads what Seal made for the same purpose, and reports whether it could.
func (s *Service) Open(purpose, sealed string, value any) bool {
	return s.cipher.OpenJSON("page "+purpose, sealed, value)
}

// CallersOf returns a user as an access token for each of their workspaces would show them now.
// One who has no workspace can get no token, and is a caller with no permission.
func (s *Service) CallersOf(ctx context.Context, user *directory.User) ([]*auth.Caller, error) {
	memberships, err := s.dir.Memberships(ctx, user.ID)
	if err != nil {
		return nil, err
	}
	var callers []*auth.Caller
	for _, workspace := range memberships {
		member, err := s.dir.UserStatus(ctx, user.ID, workspace.ID, "")
		if err != nil {
			return nil, err
		}
		if member.Role != "" {
			callers = append(callers, s.memberAsCaller(&member, s.tokens.claimsOf(&member, workspace.ID)))
		}
	}
	if len(callers) == 0 {
		callers = append(callers, s.memberAsCaller(&directory.UserStatus{User: *user}, nil))
	}
	return callers, nil
}
