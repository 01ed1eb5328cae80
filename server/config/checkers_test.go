package config_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

func TestACheckerFailsClosedAndKeepsItsSecrets(t *testing.T) {
	cfg := load(t, "security: {checkers: [{name: guard, url: 'https://c.example/v1?key=hunter2', headers: {x-key: hunter2}}]}")
	want := []config.Checker{{
		Name: "guard", URL: "https://c.example/v1?key=hunter2", Timeout: 2 * time.Second, OnError: config.Deny,
		Headers: map[string]config.Secret{"X-Key": "hunter2"},
	}}
	if !reflect.DeepEqual(cfg.Security.Checkers, want) {
		t.Errorf("got %+v", cfg.Security.Checkers)
	}
	if shown := fmt.Sprint(cfg.Masked()); strings.Contains(shown, "hunter2") || !strings.Contains(shown, "https://c.example/v1") {
		t.Errorf("shown as %s", shown)
	}
}

func TestBadCheckersAreRefusedAtTheirLine(t *testing.T) {
	const first = "security:\n  checkers:\n  - {name: first, url: 'http://c.example', allow_insecure: true}\n  - "
	for second, want := range map[string]string{
		"{url: 'https://c.example'}":                        "needs a name",
		"{name: first, url: 'https://c.example'}":           "duplicate name",
		"{name: secret, url: 'https://c.example'}":          "built-in",
		"{name: unreadable_file, url: 'https://c.example'}": "built-in",
		"{name: My Guard, url: 'https://c.example'}":        "lower-case",
		"{name: a}": "expected a URL",
		"{name: a, url: 'https://me:hunter2@c.example'}":                   "user name or password",
		"{name: a, url: 'http://c.example?hunter2'}":                       "allow_insecure",
		"{name: a, url: 'https://c.example', timeout: 0s}":                 "timeout",
		"{name: a, url: 'https://c.example', on_error: flag}":              "deny",
		"{name: a, url: 'https://c.example', headers: {Host: hunter2.io}}": "gateway's own",
	} {
		_, err := config.Parse("s.yaml", []byte(first+second), environment())
		if got := fmt.Sprint(err); !strings.Contains(got, want) || !strings.Contains(got, "s.yaml:4:") || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s, want %q", second, got, want)
		}
	}
}
