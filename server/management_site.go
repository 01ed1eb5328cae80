package server

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
)

// checkSite refuses what a page of another site could send. Any port will do, since a port-forward has its own.
func checkSite(r *http.Request) error {
	host := strings.ToLower(r.Host)
	if !config.IsLoopback((&url.URL{Host: host}).Hostname()) {
		return refusal.Hinted(refusal.Forbidden, "Use 127.0.0.1, localhost or [::1]: the management listener answers to no other name")
	}
	if slices.ContainsFunc(r.Header.Values("Origin"), func(origin string) bool { return origin != "http://"+host }) {
		return refusal.Hinted(refusal.Forbidden, "Send no Origin but that of the address that you call, with its port")
	}
	return nil
}
