package config_test

import (
	"encoding/json"
	"errors"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
)

// FuzzConfig: a file is refused with a position, or its limits are in force. No problem quotes a variable's value.
func FuzzConfig(f *testing.F) {
	f.Add("agents: [{name: a, url: 'http://agent.invalid', timeout: 5s, max_streams: 3}]\nlisten: {port: 80, max_body_size: 2 MiB, trusted_proxies: [10.0.0.0/8]}")
	f.Add("mcp: {enabled: true, auth: {token: '${SECRET}'}}\nstorage: {url: 'postgres://u:${SECRET}@db.invalid/s'}\nlogging: {audit: {sampling_rate: 0.5}}")
	f.Add("security:\n  auth: {mode: jwt, schemes: [{jwt: {issuer: 'https://idp.invalid', audience: a}}]}\n  replay: {window: 300}\n  rate_limit: {ip: {burst: 5}}")
	f.Add("external_url: https://gw.invalid\nagents: [{url: '${SECRET}'}]\nagent_auth: {enabled: true, capabilities: [{skill: s, input: {required: [a]}}]}")
	const secret = "hunter2-hunter2-hunter2-hunter2-hunter2"
	dir, leavesDir := f.TempDir(), regexp.MustCompile(`("|file:)[/\\~]|\.\.|:[-=]`)
	lookup := func(name string) (string, bool) { return secret, name == "SECRET" }
	f.Fuzz(func(t *testing.T, text string) {
		root, _ := yamldoc.Parse("", []byte(text), yamldoc.Options{LookupEnv: lookup})
		if values, _ := json.Marshal(root.Value()); leavesDir.Match(values) || strings.Contains(text, "hunter2") {
			t.Skip("checking reads the files that are named, which must lie in the test's own folder")
		}
		cfg, err := config.Parse(filepath.Join(dir, "sentinel.yaml"), []byte(text), lookup)
		if err != nil {
			if problems, _ := errors.AsType[yamldoc.Problems](err); len(problems) == 0 || problems[0].Position.Line < 1 || strings.Contains(err.Error(), secret) {
				t.Fatalf("this has no position, or shows the secret: %v", err)
			}
			return
		}
		if _, err := json.Marshal(cfg.Masked()); err != nil {
			t.Errorf("it cannot be shown: %v", err)
		}
		if listen := cfg.Listen; listen.MaxBodySize < 1 || listen.Port < 0 || listen.Port > 65535 || cfg.Security.Replay.Window <= 0 {
			t.Errorf("accepted %+v and %+v", listen, cfg.Security.Replay)
		}
		for _, agent := range cfg.Agents {
			if agent.Name == "" || strings.ContainsAny(agent.Name, "/ %") || agent.Timeout <= 0 || agent.PollInterval <= 0 {
				t.Errorf("accepted %+v", agent)
			}
		}
	})
}
