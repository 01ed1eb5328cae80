package console

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

func TestASignInEndsWithTimeOrForRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var all sessions
		holds := func(cookie *http.Cookie) bool {
			r := &http.Request{Header: http.Header{}}
			r.AddCookie(cookieAt("/", "from-another-local-server", time.Hour))
			r.AddCookie(cookie)
			return all.holds(cookie.Path, r, "token")
		}
		oldest, second := all.start("token"), all.start("token")
		for range maxSessions - 1 {
			all.start("token")
		}
		if time.Sleep(sessionLife - time.Second); holds(oldest) || !holds(second) {
			t.Error("exactly the oldest should have made room")
		}
		if time.Sleep(time.Second); holds(second) {
			t.Error("a sign-in outlived its time")
		}
	})
}
