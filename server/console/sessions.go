package console

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

const (
	sessionLife = 8 * time.Hour
	// maxSessions is how many sign-ins are kept. One more ends the oldest.
	maxSessions   = 100
	sessionCookie = "sentinel_console"
	// sessionPath starts the Base of a sign-in.
	sessionPath = "/s/"
)

// session is a sign-in with the management token. It has two halves, and needs both.
//
// A browser sends a cookie to every port of a host, but only below the cookie's path. That path is
// random, so another local server cannot ask for the cookie. A copied link has the path, and no cookie.
type session struct {
	base    string
	proof   [sha256.Size]byte
	expires time.Time
}

// proofOf includes the management token, so that changing the token ends every sign-in.
func proofOf(cookie string, token config.Secret) [sha256.Size]byte {
	return sha256.Sum256([]byte(cookie + " " + string(token)))
}

type sessions struct {
	mu   sync.Mutex
	open []session // the oldest first
}

// start returns the cookie of a new session, whose Path is its Base.
func (s *sessions) start(token config.Secret) *http.Cookie {
	cookie := cookieAt(sessionPath+rand.Text(), rand.Text(), sessionLife)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open = append(s.open[max(0, len(s.open)+1-maxSessions):], session{cookie.Path, proofOf(cookie.Value, token), time.Now().Add(sessionLife)})
	return cookie
}

func cookieAt(base, value string, life time.Duration) *http.Cookie {
	return &http.Cookie{ //nolint:gosec // the listener speaks plain HTTP, on loopback
		Name: sessionCookie, Value: value, Path: base, MaxAge: int(life.Seconds()), HttpOnly: true, SameSite: http.SameSiteStrictMode,
	}
}

// holds tries every cookie of the name, since another local server can add one.
func (s *sessions) holds(base string, r *http.Request, token config.Secret) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.open, func(open session) bool { return subtle.ConstantTimeCompare([]byte(open.base), []byte(base)) == 1 })
	return i >= 0 && time.Now().Before(s.open[i].expires) && slices.ContainsFunc(r.CookiesNamed(sessionCookie), func(cookie *http.Cookie) bool {
		return proofOf(cookie.Value, token) == s.open[i].proof
	})
}

// end returns the cookie that removes the session's.
func (s *sessions) end(base string) *http.Cookie {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open = slices.DeleteFunc(s.open, func(open session) bool { return open.base == base })
	return cookieAt(base, "", -time.Second)
}
