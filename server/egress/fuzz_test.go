package egress_test

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/egress"
)

// FuzzAddress: a URL that passes has a host that every parser reads alike, and no address that the standard library calls local.
func FuzzAddress(f *testing.F) {
	for _, address := range []string{
		"https://example.com./a?b", "https://" + public + ":8443", "https://[::ffff:10.1.2.3]", "https://0x7f.1", "https://[64:ff9b::a01:203]", "https://a@b.example",
	} {
		f.Add(address, []byte{93, 184, 216, 34})
	}
	f.Add("https://example.com", []byte{10, 1, 2, 3})
	plain, endsInNumber := regexp.MustCompile(`^[a-z0-9_.-]+$`), regexp.MustCompile(`(^|\.)(\d+|0x[0-9a-f]*)\.?$`)
	f.Fuzz(func(t *testing.T, address string, answer []byte) {
		target, err := url.Parse(address)
		resolved, ok := netip.AddrFromSlice(answer)
		if err != nil || !ok {
			return
		}
		guard := egress.NewGuard(egress.Rules{
			Resolve: func(context.Context, string) ([]netip.Addr, error) { return []netip.Addr{resolved}, nil },
			Dial: func(context.Context, netip.AddrPort) (net.Conn, error) {
				return nil, errors.New("a check dials nothing")
			},
		})
		if err := guard.Check(t.Context(), target); err != nil {
			if !errors.Is(err, egress.ErrBlocked) {
				t.Fatal(err)
			}
			return
		}
		host := strings.ToLower(target.Hostname())
		if literal, err := netip.ParseAddr(host); err == nil {
			resolved = literal
		} else if !plain.MatchString(host) || endsInNumber.MatchString(host) {
			t.Errorf("%q passed as a name", host)
		}
		if carried := resolved.As16(); netip.MustParsePrefix("64:ff9b::/96").Contains(resolved) {
			resolved = netip.AddrFrom4([4]byte(carried[12:]))
		}
		if resolved = resolved.Unmap(); !resolved.IsGlobalUnicast() || resolved.IsPrivate() || target.Scheme != "https" || target.User != nil {
			t.Errorf("%q passed, at %s", address, resolved)
		}
	})
}
