package limits

import (
	"net/http"
	"net/netip"
	"testing"
)

// FuzzForwardedFor: nothing that a caller writes changes who it is taken for, whether it comes directly or through a proxy.
func FuzzForwardedFor(f *testing.F) {
	f.Add("10.0.0.2", "198.51.100.1, [2001:db8::1%x]:80")
	f.Add("", "::ffff:10.0.0.3,,[")
	trusted, caller := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, netip.MustParseAddr("192.0.2.1")
	from := func(peer string, lines ...string) Client {
		return ClientOf(&http.Request{RemoteAddr: peer, Header: http.Header{"X-Forwarded-For": lines}}, trusted)
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		if got := from("192.0.2.1:5", first, second); got != (Client{Addr: caller}) {
			t.Errorf("directly: %+v", got)
		}
		for _, lines := range [][]string{{first, second + ", 192.0.2.1"}, {first, second, "192.0.2.1", "10.0.0.2"}} {
			if got := from("10.0.0.1:5", lines...); got != (Client{caller, true}) {
				t.Errorf("through a proxy: %+v", got)
			}
		}
		if got := from("10.0.0.1:5", first, second).Addr; !got.IsValid() || got.Is4In6() || got.Zone() != "" {
			t.Errorf("a proxy's own words gave %s", got)
		}
	})
}
