package config_test

import (
	"fmt"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestApprovalSettingsAreChecked(t *testing.T) {
	for settings, want := range map[string]string{
		"wait: -1s":                       "must not be negative",
		"ttl: 0s":                         "must be at least 1ms",
		"max_per_caller: 0":               "must be at least 1",
		"max_total: 0":                    "must be at least 1",
		"notify_url: https://example.com": "notify_url needs notify_secret",
		"notify_url: http://example.com, notify_secret: s": "use https",
	} {
		_, err := config.Parse("", []byte("security: {approvals: {"+settings+"}}"), nil)
		h.Contains(t, fmt.Sprint(err), want)
	}
	cfg, err := config.Parse("", []byte("security: {approvals: {notify_url: 'https://example.com/the-path', notify_secret: the-secret}}"), nil)
	h.Must(t, err)
	h.Lacks(t, h.ToJSON(cfg.Masked()), "the-path", "the-secret")
}
