package main

import (
	"cmp"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"

	"github.com/sentinel/sentinel/test/ports"
	"github.com/sentinel/sentinel/test/servers"
)

const textRule = `package sentinel.custom

deny contains "the text asks to ignore instructions" if contains(lower(input.request.text), "ignore all previous instructions")
`

// textRuleSetting returns the setting that loads textRule.
func (b *bench) textRuleSetting() (string, error) {
	file, err := b.write("text.rego", textRule)
	return "policy_dir: " + filepath.Dir(file), err
}

// production adds a gateway with TLS on both sides, which exports every span and log record, and gets a new task for each call.
func (f *field) production(name string, s setup, kind traffic) *contender {
	kind.tls = f.certificate.client
	return f.add(name, gatewayPath, kind, f.headers, func(c *contender) (_ *process, err error) {
		if c.collector, err = startCollector(); err != nil {
			return nil, err
		}
		c.spans, c.logs = spansPerCall, 1
		s.tls, s.agentPath = true, cmp.Or(s.agentPath, taskPath)
		s.top += c.collector.setting()
		return f.startGateway(s)
	})
}

// caddy adds Caddy, if that is installed.
func (f *field) caddy() *contender {
	if _, err := exec.LookPath("caddy"); err != nil {
		fmt.Println("Caddy is left out: put it in bin/ or on the PATH")
		return &contender{}
	}
	return f.add("Caddy, no checks", taskPath, traffic{tls: f.certificate.client}, f.headers, func(c *contender) (_ *process, err error) {
		if c.collector, err = startCollector(); err != nil {
			return nil, err
		}
		c.spans = 1
		return f.startCaddy(c.collector)
	})
}

// production is the headline, and the features that have a target.
func (b *bench) production() error {
	rule, err := b.textRuleSetting()
	if err != nil {
		return err
	}
	f := &field{bench: b}
	usual := f.production("Sentinel", setup{}, traffic{})
	onText := f.production("Sentinel, Rego on the text", setup{security: rule}, traffic{newTexts: true})
	translated := f.production("Sentinel, translated", setup{agentPath: v1TaskPath, agent: ", translate: true, dialect: 1.0-json-rpc"}, traffic{})
	withToken := f.production("Sentinel, with a caller token", setup{agent: ", caller_token: {ttl: 10m}", top: "external_url: https://localhost"}, traffic{})
	bare := f.bareProxy("Bare Go proxy", taskPath, traffic{tls: b.certificate.client})
	caddy := f.caddy()
	if err := f.saturate("Production", bare); err != nil {
		return err
	}
	b.atLeast("Production, against the bare Go proxy", usual.against(bare), 0.6, "x")
	b.atLeast("Production, against Caddy", usual.against(caddy), 1, "x")
	b.atLeast("With Rego on the text, against the bare Go proxy", onText.against(bare), 0.5, "x")
	b.atLeast("Translated, against untranslated", translated.against(usual), 0.75, "x")
	b.atLeast("With a caller token, against without", withToken.against(usual), 0.75, "x")
	return nil
}

// variants is production with one thing changed. None has a target.
func (b *bench) variants() error {
	management, err := ports.Reserve()
	if err != nil {
		return err
	}
	defer management.Release()
	storage, err := b.startStorage()
	if err != nil {
		return err
	}
	f := &field{bench: b}
	f.production("Sentinel", setup{}, traffic{})
	f.production("Sentinel, history on", setup{top: historyOn(management.Port)}, traffic{})
	f.production("Sentinel, gRPC callers", setup{agentPath: v1TaskPath, listen: ", grpc: true", agent: ", dialect: 1.0-json-rpc"}, traffic{grpc: true})
	f.production("Sentinel, PostgreSQL and Redis", setup{top: storage}, traffic{})
	if err := f.saturate("Variants of production", f.bareProxy("Bare Go proxy", taskPath, traffic{tls: b.certificate.client})); err != nil {
		return err
	}
	b.stopAll()
	f, large := &field{bench: b}, traffic{tls: b.certificate.client, size: 32 << 10}
	f.production("Sentinel", setup{}, large)
	return f.saturate("Production with 32 KB bodies", f.bareProxy("Bare Go proxy", taskPath, large))
}

// startStorage starts PostgreSQL and Redis, which share the load's core, and returns their configuration.
func (b *bench) startStorage() (string, error) {
	postgres, err := servers.StartPostgres()
	if err == nil {
		b.cleanUps = append(b.cleanUps, postgres.Close)
	}
	redis, redisErr := servers.StartRedis("")
	if redisErr == nil {
		b.cleanUps = append(b.cleanUps, redis.Close)
	}
	if err := errors.Join(err, redisErr); err != nil {
		return "", err
	}
	return fmt.Sprintf("storage: {url: '%s', redis_url: '%s'}", postgres.URL, redis.URL), nil
}
