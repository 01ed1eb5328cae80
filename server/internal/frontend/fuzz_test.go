package frontend

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/limits"
)

// FuzzForwardedHost: links name only an allowed host, and a stranger's X-Forwarded-* headers change nothing.
func FuzzForwardedHost(f *testing.F) {
	f.Add("gw.example.com", "evil.invalid, a.example.com:8443", "http, HTTPS")
	f.Add("[::1]:80", "evil.invalid/.example.com", "")
	f.Add("A.example.com.", "a@b.example.com#", "https")
	s := &site{cfg: config.Default()}
	s.cfg.Listen.AllowedHosts = []string{"*.example.com"}
	f.Fuzz(func(t *testing.T, host, forwardedHost, proto string) {
		r := &http.Request{Host: host, Header: http.Header{"X-Forwarded-Host": {forwardedHost}, "X-Forwarded-Proto": {proto}}}
		if got, want := s.baseURL(r, limits.Client{}), s.baseURL(&http.Request{Host: host}, limits.Client{}); got != want {
			t.Errorf("a stranger turned %q into %q", want, got)
		}
		base := s.baseURL(r, limits.Client{ViaTrustedProxy: true})
		if base == "" {
			return
		}
		link, err := url.Parse(base + "/path")
		if err != nil || link.Path != "/path" || link.User != nil || strings.ContainsAny(base, "\\ \r\n") ||
			!strings.HasSuffix(strings.TrimSuffix(strings.ToLower(link.Hostname()), "."), ".example.com") {
			t.Errorf("links start with %q: %v", base, err)
		}
	})
}
