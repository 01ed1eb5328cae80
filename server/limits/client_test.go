package limits

import (
	"net/http"
	"net/netip"
	"testing"
)

func TestClientOf(t *testing.T) {
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fe80::/10")}
	const proxy = "10.0.0.1:443"
	for name, tc := range map[string]struct {
		peer      string
		forwarded []string
		want      string
		viaProxy  bool
	}{
		"a stranger's header is ignored": {"192.0.2.1:5", []string{"198.51.100.1, 10.0.0.2"}, "192.0.2.1", false},
		"a peer without an address":      {"@", []string{"198.51.100.1"}, "invalid IP", false},
		"no header":                      {proxy, nil, "10.0.0.1", true},
		"the rightmost stranger":         {proxy, []string{"198.51.100.1, 192.0.2.1,\t10.0.0.2"}, "192.0.2.1", true},
		"the last line first":            {proxy, []string{"198.51.100.1", "192.0.2.1"}, "192.0.2.1", true},
		"across lines":                   {proxy, []string{"198.51.100.1,192.0.2.1", "10.0.0.3, 10.0.0.2"}, "192.0.2.1", true},
		"only trusted hops":              {proxy, []string{"10.0.0.3, 10.0.0.2"}, "10.0.0.3", true},
		"ports":                          {proxy, []string{"192.0.2.1:80, 10.0.0.2:80"}, "192.0.2.1", true},
		"bare IPv6":                      {proxy, []string{"2001:db8::1:80"}, "2001:db8::1:80", true},
		"brackets":                       {proxy, []string{"[2001:db8::1], [fe80::2]:80"}, "2001:db8::1", true},
		"zones":                          {"[fe80::1%eth0]:5", []string{"2001:db8::1%x, fe80::2%eth0"}, "2001:db8::1", true},
		"mapped addresses":               {"[::ffff:10.0.0.1]:5", []string{"::ffff:192.0.2.1, ::ffff:10.0.0.2"}, "192.0.2.1", true},
		"garbage ends the walk":          {proxy, []string{"192.0.2.1, unknown, 10.0.0.2"}, "10.0.0.2", true},
		"so does an empty entry":         {proxy, []string{"192.0.2.1,"}, "10.0.0.1", true},
		"and an empty line":              {proxy, []string{"192.0.2.1", ""}, "10.0.0.1", true},
		"and half a bracket":             {proxy, []string{"192.0.2.1, ["}, "10.0.0.1", true},
		"garbage further left":           {proxy, []string{"junk, 192.0.2.1"}, "192.0.2.1", true},
	} {
		got := ClientOf(&http.Request{RemoteAddr: tc.peer, Header: http.Header{"X-Forwarded-For": tc.forwarded}}, trusted)
		if got.Addr.String() != tc.want || got.ViaTrustedProxy != tc.viaProxy {
			t.Errorf("%s: got %+v, want %s and %t", name, got, tc.want, tc.viaProxy)
		}
	}
}
