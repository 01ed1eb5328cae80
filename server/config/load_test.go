package config_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
)

// environment takes names and values in turn.
func environment(pairs ...string) func(string) (string, bool) {
	return func(name string) (string, bool) {
		for i := 0; i < len(pairs); i += 2 {
			if pairs[i] == name {
				return pairs[i+1], true
			}
		}
		return "", false
	}
}

func load(t *testing.T, src string, env ...string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("/etc/sentinel/s.yaml", []byte(src), environment(env...))
	if err != nil {
		t.Fatalf("%s\n%v", src, err)
	}
	return cfg
}

func TestProtectionsAreOnByDefault(t *testing.T) {
	cfg := load(t, "security:\n  rate_limit:\n    ip: {burst: 1}\n  replay:\nagents: {name: a, url: 'https://a.example'}")
	s := cfg.Security
	if !cfg.Listen.Loopback() || !s.Auth.NeedsCredential() || !s.RateLimit.Enabled || s.RateLimit.IP.PerIP != 200 || !s.Replay.Enabled {
		t.Errorf("got %+v", cfg)
	}
	if a := cfg.Agents[0]; a.MaxStreams != 10 || a.RequestTimeout != 10*time.Minute || !a.HealthCheck.Enabled || !a.Card.Public {
		t.Errorf("got %+v", a)
	}
}

func TestValuesAreCanonical(t *testing.T) {
	cfg := load(t, `
external_url: HTTPS://gw.example/a2a/
listen:
  host: "[::1]"
  port: ${PORT}
  max_body_size: 1.5 MiB
  trusted_proxies: [10.1.2.3/8, 203.0.113.5, "::ffff:192.0.2.0/120", "::1"]
  allowed_hosts: ["GW.Example:443", "*.example.com", "[::1]:80"]
  cors_origins: https://App.example:443/
  tls: {cert_file: tls/c.pem, key_file: /k.pem}
agents:
  - {name: a, url: "http://localhost:1", card_path: card.json, headers: {x-key: " v "}}
  - {name: b, url: "http://b.example", allow_insecure: yes, default: on, visibility: Team, team_id: 007}
security:
  auth: {mode: Passthrough}
  default_effect: DENY
  replay: {store: memory, redis_url: ""}
  rbac: {default_permissions: }
policies:
  - {name: r, effect: Deny, conditions: {agent: a}}
logging: {level: WARN, audit: {output: audit.log, max_body_log_size: 1024}}
`, "PORT", "81")
	for _, c := range [][2]any{
		{cfg.ExternalURL, "https://gw.example/a2a"},
		{cfg.Listen.Host, "::1"},
		{cfg.Listen.Port, 81},
		{cfg.Listen.MaxBodySize, config.ByteSize(3 << 19)},
		{fmt.Sprint(cfg.Listen.TrustedProxies), "[10.0.0.0/8 203.0.113.5/32 192.0.2.0/24 ::1/128]"},
		{cfg.Listen.AllowedHosts, []string{"gw.example", "*.example.com", "::1"}},
		{cfg.Listen.CORSOrigins, []string{"https://app.example"}},
		{cfg.Listen.TLS, config.TLS{CertFile: "/etc/sentinel/tls/c.pem", KeyFile: "/k.pem"}},
		{cfg.Agents[0].CardPath, "/card.json"},
		{cfg.Agents[0].Headers, map[string]config.Secret{"X-Key": "v"}},
		{cfg.Agents[1].Visibility + cfg.Agents[1].TeamID, "team007"},
		{cfg.DefaultAgent(), "b"},
		{cfg.Security.Auth.Mode + cfg.Security.DefaultEffect, "passthroughdeny"},
		{len(cfg.Security.RBAC.DefaultPermissions), 0},
		{len(cfg.Security.Policies), 1},
		{cfg.Logging.Level, slog.LevelWarn},
		{cfg.Logging.Audit.Output, "/etc/sentinel/audit.log"},
	} {
		if !reflect.DeepEqual(c[0], c[1]) {
			t.Errorf("got %v, want %v", c[0], c[1])
		}
	}
}

func TestEveryProblemAtOnceAndOnlyOnce(t *testing.T) {
	_, err := config.Parse("s.yaml", []byte(`listen:
  prot: 1
  trusted_proxies: [10.0.0.0/33]
agents:
  - name: a
    url: ${UNSET}
    timeout: 30
  - name: A
    url: http://a.example
identity: {dev: true}
security:
  policies: {name: r, effect: denny}
`), nil)
	var problems yamldoc.Problems
	errors.As(err, &problems)
	var lines []int
	for _, p := range problems {
		lines = append(lines, p.Position.Line)
	}
	if !reflect.DeepEqual(lines, []int{2, 3, 6, 7, 8, 9, 10, 12}) {
		t.Errorf("got\n%v", err)
	}
}

func TestAPIKeyFromTheEnvironment(t *testing.T) {
	for _, schemes := range []string{"", ", schemes: {type: bearer}", ", schemes: {api_key: {teams: ops}}"} {
		cfg := load(t, "security: {auth: {mode: api-key"+schemes+"}}", "SENTINEL_API_KEY", "long-enough-hunter2\n")
		got := cfg.Security.Auth.Schemes
		if len(got) != 1 || got[0].APIKey.Secret != "long-enough-hunter2" || got[0].APIKey.Subject != "api-key-user" || len(cfg.Warnings) > 0 {
			t.Errorf("%q gives %+v, %v", schemes, got, cfg.Warnings)
		}
	}
	cfg := load(t, "security: {auth: {mode: api-key, schemes: {api_key: {secret: a-long-one-of-its-own}}}}", "SENTINEL_API_KEY", "long-enough-hunter2")
	if got := cfg.Security.Auth.Schemes; len(got) != 1 || got[0].APIKey.Secret != "a-long-one-of-its-own" || len(cfg.Warnings) != 1 {
		t.Errorf("got %+v, %v", got, cfg.Warnings)
	}
}

func TestSecretsAreMasked(t *testing.T) {
	key := config.APIKey{Secret: "hunter2"}
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v %s %q %d", key, key, key, key.Secret, key.Secret, key.Secret)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "key", key, "secret", key.Secret)
	if err := json.NewEncoder(&out).Encode(key); err != nil || strings.Contains(out.String(), "hunter2") {
		t.Errorf("got %s, %v", &out, err)
	}
}

func TestProfiles(t *testing.T) {
	for name, mode := range map[string]string{"dev": config.ModePassthrough, "strict-dev": config.ModePassthroughStrict, "prod": config.ModeJWT} {
		src, err := config.Profile(name)
		if err != nil {
			t.Fatal(err)
		}
		if cfg := load(t, string(src)); cfg.Security.Auth.Mode != mode || len(cfg.Warnings) > 0 || cfg.DefaultAgent() == "" {
			t.Errorf("%s gives %+v", name, cfg)
		}
		uncommented := regexp.MustCompile(`(?m)^( *)# (  |[a-z_]+:)`).ReplaceAllString(string(src), "$1$2")
		if cfg := load(t, uncommented, "AGENT_TOKEN", "t"); len(cfg.Security.Policies) != 1 {
			t.Errorf("%s has no working example rule", name)
		}
	}
	if _, err := config.Profile("production"); err == nil || !strings.Contains(err.Error(), `did you mean "prod"`) {
		t.Errorf("got %v", err)
	}
}

func TestForAgent(t *testing.T) {
	cfg, err := config.ForAgent("http://localhost:9999")
	if err != nil || cfg.DefaultAgent() != "default" || cfg.Agents[0].URL != "http://localhost:9999" || cfg.Security.Auth.NeedsCredential() {
		t.Errorf("got %+v, %v", cfg, err)
	}
	for _, url := range []string{"", "localhost:9999", "http://a.example", "https://u:hunter2@a.example"} {
		if _, err := config.ForAgent(url); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v", url, err)
		}
	}
}

func TestLoadReadsAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sentinel.yaml")
	if _, err := config.Load(path, nil); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	want := config.Default()
	want.Path, want.Storage.Dir = path, filepath.Join(filepath.Dir(path), ".sentinel")
	if cfg, err := config.Load(path, nil); err != nil || !reflect.DeepEqual(cfg, want) {
		t.Errorf("got %+v, %v", cfg, err)
	}
}
