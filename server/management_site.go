package server

import (
	"net/http"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/refusal"
)

func (m *management) checkSite(r *http.Request) error {
	host := strings.ToLower(r.Host)
	if !slices.Contains(m.hosts, host) {
		return refusal.Hinted(refusal.Forbidden, "Use %s: the management listener answers to no other name", m.url)
	}
	if slices.ContainsFunc(r.Header.Values("Origin"), func(origin string) bool { return origin != "http://"+host }) {
		return refusal.Hinted(refusal.Forbidden, "Send no Origin but the management listener's own")
	}
	return nil
}
