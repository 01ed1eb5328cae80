package identity

import (
	"net/http"
	"strings"
	"time"
)

func (s *Service) setCookie(c *call, name, value string, life time.Duration, sameSite http.SameSite) {
	http.SetCookie(c.W, &http.Cookie{ //nolint:gosec // Secure is off only under plain http, which only dev allows
		Name: name, Value: value, Path: "/", MaxAge: int(life.Seconds()),
		HttpOnly: true, Secure: strings.HasPrefix(s.issuer, "https:"), SameSite: sameSite,
	})
}

// cookieName has a prefix that keeps sibling hosts from setting the cookie.
func (s *Service) cookieName(name string) string {
	if strings.HasPrefix(s.issuer, "https:") {
		return "__Host-sentinel_" + name
	}
	return "sentinel_" + name
}
