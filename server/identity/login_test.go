package identity

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/identity/provider"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/symmetric"
	h "github.com/sentinel/sentinel/test/harness"
)

// A cookie's Max-Age binds only an honest browser.
func TestASignInEndsThoughItsCookieIsKept(t *testing.T) {
	s, state := &Service{cipher: symmetric.NewCipher([symmetric.KeySize]byte{1})}, rand.Text()
	for _, left := range []time.Duration{time.Minute, -time.Second} {
		started, name := login{Attempt: provider.Attempt{Callback: "/back"}, Expires: time.Now().Add(left)}, s.loginCookie(state)
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/back?code=c&state="+state, nil)
		r.Header.Set("Cookie", name+"="+s.cipher.SealJSON(name, started))
		_, err := s.resume(&call{Request: &frontend.Request{R: r, W: httptest.NewRecorder()}})
		h.Equal(t, "it goes on", err == nil, left > 0)
	}
}
