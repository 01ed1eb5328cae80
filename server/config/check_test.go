package config_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
)

const (
	public  = "listen: {host: 0.0.0.0}\n"
	oneKey  = "schemes: {api_key: {secret: long-enough-hunter2}}"
	lending = "headers: {Authorization: hunter2}"
)

func agent(keys string) string {
	return "agents: [{name: a, url: 'https://a.example', " + keys + "}]\n"
}
func agentAt(url string) string { return "agents: [{name: a, url: '" + url + "'}]\n" }
func auth(keys string) string   { return "security: {auth: {" + keys + "}}\n" }

func issuers(each ...string) string {
	return auth("mode: jwt, schemes: [{jwt: {audience: a, " + strings.Join(each, "}}, {jwt: {audience: a, ") + "}}]")
}

func TestRefusals(t *testing.T) {
	const a, b = "issuer: 'https://a.example'", "issuer: 'https://b.example'"
	for _, c := range [][2]string{
		{"- a", "expected keys and values"},
		{"external_url: gw.example", "expected a URL"},
		{"listen: {host: ''}", "must not be empty"},
		{"listen: {host: '0.0.0.0:80'}", "the port goes in listen.port"},
		{"listen: {port: 65536}", "from 0 to 65535"},
		{"listen: {max_connections: 0}", "at least 1"},
		{"listen: {global_rate_limit: -1}", "at least 0"},
		{"listen: {max_body_size: 0}", "at least 1"},
		{"listen: {max_body_size: 10 bananas}", "expected a size"},
		{"listen: {max_body_size: -1MB}", "expected a size"},
		{"listen: {max_body_size: 2GB}", "at most 1GB"},
		{"listen: {trusted_proxies: '${SECRET}'}", "CIDR"},
		{"listen: {trusted_proxies: '::ffff:10.0.0.0/8'}", "CIDR"},
		{"security: {egress: {allowed_hosts: '::ffff:10.0.0.0/8'}}", "expected a host name"},
		{"listen: {allowed_hosts: 'https://gw.example'}", "expected a host name"},
		{"listen: {cors_origins: 'https://app.example/page'}", "expected an origin"},
		{"listen: {tls: {cert_file: c.pem}}", "set both"},

		{public + auth("mode: none"), "need no credential"},
		{public + auth("mode: passthrough"), "need no credential"},
		{public + auth("allow_unauthenticated: true"), "need no credential"},
		{public + auth("mode: api-key, allow_unauthenticated: true, "+oneKey), "need no credential"},
		{"listen: {host: localhost.example}\n" + auth("mode: none"), "need no credential"},
		{public + agent(lending), "lent to unverified callers"},

		{"agents: [{url: 'https://a.example'}]", "needs a name"},
		{"agents: [{name: a}]", "needs a url"},
		{"agents: [{name: .., url: 'https://a.example'}]", "a name is"},
		{"agents: [{name: " + strings.Repeat("a", 65) + ", url: 'https://a.example'}]", "a name is up to 64"},
		{"agents: [{name: a/b, url: 'https://a.example'}]", "a name is"},
		{"agents: [&a {name: '${SECRET}', url: 'https://a.example'}, *a]", "duplicate name"},
		{"agents: [&a {name: a, url: 'https://a.example', default: true}, {<<: *a, name: b}]", "the default already"},
		{agentAt("http://10.0.0.1"), "allow_insecure"},
		{agentAt("http://127.0.0.1.example"), "allow_insecure"},
		{agentAt("https://u:hunter2@a.example"), "user name or password"},
		{agentAt("https://a.example?key=hunter2"), "query"},
		{agentAt("https://a.example:99999"), "port"},
		{agent("card_path: '//b.example/card'"), "expected a path"},
		{agent("request_timeout: 0s"), "at least 1ms"},
		{agent("maxStreams: 1"), `did you mean "max_streams"`},
		{agent("visibility: team"), "needs a team_id"},
		{agent("visibility: private"), "needs an owner_email"},
		{agent("extra_methods: Message/Send"), "names an A2A operation"},
		{agent("extra_methods: canceltask"), "names an A2A operation"},
		{agent("headers: {'a b': hunter2}"), "not a valid header name"},
		{agent(`headers: {a: "hunter2\nb: c"}`), "line break"},
		{agent("headers: {a: ''}"), "must not be empty"},
		{agent("headers: {a: hunter2, A: hunter2}"), "already set"},
		{agent("headers: {host: hunter2}"), "gateway's own"},
		{agent("headers: {Transfer-Encoding: hunter2}"), "gateway's own"},
		{agent("headers: {Content-Type: hunter2}"), "gateway's own"},
		{agent("headers: {X_Sentinel_Subject: hunter2}"), "gateway's own"},

		{auth("mode: apikey"), `did you mean "api-key"`},
		{auth("mode: jwt, " + oneKey), "needs an issuer"},
		{auth("mode: api-key"), "needs a key"},
		{auth("mode: api-key, schemes: {api_key: {secret: ' '}}"), "must not be empty"},
		{auth("mode: api-key, schemes: {api_key: {subject: a}}"), "needs a secret"},
		{auth("mode: api-key, schemes: {api_key: hunter2}"), "expected keys and values"},
		{auth("mode: api-key, schemes: [&k {api_key: {secret: hunter2}}, *k]"), "same secret"},
		{auth("mode: api-key, schemes: {api_key: {secret: hunter2, subject: 'unverified:a'}}"), "must not start with"},
		{auth("mode: jwt, schemes: {type: bearer}"), "either jwt or api_key"},
		{auth("mode: jwt, schemes: {jwt: {" + a + "}}"), "needs an audience"},
		{issuers("issuer: name"), "set jwks_url"},
		{issuers("issuer: 'http://a.example'"), "jwt.allow_insecure"},
		{issuers(a + ", jwks_url: 'http://a.example/keys'"), "jwt.allow_insecure"},
		{issuers(a + ", claims: {subject: ''}"), "must name a claim"},
		{issuers(a + ", prefix: 'Unverified:x'"), "must not start with"},
		{issuers(a, a+", prefix: p"), "listed already"},
		{issuers(a, b), "all but one need a prefix"},
		{issuers(a+", prefix: corp", b+", prefix: Corp-eu"), "overlaps"},

		{"security: {rate_limit: {ip: {burst: 0}}}", "at least 1"},
		{"security: {replay: {clock_skew: -1s}}", "negative"},
		{"security: {rbac: {roles: {ops: ['']}}}", "must not be empty"},
		{"policies: []\nsecurity: {policies: []}", "one list"},
		{"logging: {audit: {sampling_rate: 10}}", "from 0 to 1"},
		{"logging: {audit: {output: ''}}", "stdout or"},
		{"logging: {level: warning}", `did you mean "warn"`},
		{"telemetry: {otlp: {endpoint: 'localhost:4317'}}", "expected a URL"},
		{"telemetry: {prometheus: {listen: 9464}}", "expected host:port"},
		{"telemetry: {prometheus: {listen: ':9464'}}", "expected host:port"},
		{"telemetry: {prometheus: {listen: 'localhost:99999'}}", "expected host:port"},
		{"telemetry: {prometheus: {listen: 'http://localhost:9464'}}", "expected host:port"},

		{"security: {card_signature: {trusted_jwks_urls: 'http://a.example/keys'}}", "only to loopback"},
		{"identity: {providers: {issuer: 'http://a.example'}}", "only to loopback"},
		{"identity: {}", "identity needs external_url"},
		{"security: {replay: {store: Redis}}", "needs storage.redis_url"},
		{"security: {replay: {redis_url: 'redis://:hunter2@r'}}\nstorage: {redis_url: 'redis://s'}", "differs from storage.redis_url"},
		{"storage: {redis_url: 'http://:hunter2@r'}", "starts with redis:// or rediss://"},
		{"storage: {redis_url: 'rediss://:hunter2@r?skip_verify=true'}", "certificates are always checked"},
		{"storage: {redis_url: 'redis://r', redis_ca_file: ca.pem}", "starts with rediss://"},
		{"storage: {url: 'mysql://u:hunter2@db'}", "starts with postgres://"},
		{"storage: {url: 'postgres://u:12/hunter2@db'}", "percent-encode"},
		{agent("card_change_policy: never"), "agents[0].card_change_policy"},
	} {
		_, err := config.Parse("s.yaml", []byte(c[0]), environment("SECRET", "hunter2"))
		if got := fmt.Sprint(err); !strings.HasPrefix(got, "s.yaml:") || !strings.Contains(got, c[1]) || strings.Contains(got, "hunter2") {
			t.Errorf("%s\ngives %v; want %q and no secret", c[0], err, c[1])
		}
	}
}

func TestWarnings(t *testing.T) {
	for _, c := range [][2]string{
		{public, "passthrough-strict admits any"},
		{auth(oneKey), "not used"},
		{auth("mode: none, schemes: {jwt: {}}"), "not used"},
		{"listen: {tls: {cert_file: absent.pem, key_file: absent.pem}}", "cert_file cannot be read"},
		{"listen: {trusted_proxies: 0.0.0.0/0}", "trusts every address"},
		{agent("ca_file: absent.pem"), "ca_file cannot be read"},
		{"security: {replay: {redis_url: 'redis://r'}}", "not used unless store is redis"},
		{"security: {replay: {store: memory}}\nstorage: {redis_url: 'redis://r'}", "keeps the nonces in Redis"},
		{"storage: {url: 'postgres://u:p%40@db/sentinel', redis_url: 'rediss://r'}", ""},
		{agent("team_id: ops"), "still public"},
		{"security: {quotas: [{name: q, limit: 1, period: day, conditions: {method: tasks/get}}]}", "counts nothing"},
		{auth("mode: api-key, schemes: {api_key: {secret: hunter2}}"), "short enough to be guessed"},
		{agent(lending + ", forward_authorization: true"), "no effect"},
		{"policies: {name: r, effect: deny, conditions: {agent: ghost}}", "ghost"},

		{agent(lending) + "listen: {host: LocalHost}\n" + auth("mode: none"), ""},
		{agent(lending) + "listen: {host: '::', allow_public_unauthenticated: true}\n" + auth("mode: none"), ""},
		{agent(lending) + public + auth("mode: api-key, "+oneKey), ""},
		{issuers("issuer: 'http://a.example', allow_insecure: true", "issuer: name, prefix: p, jwks_url: 'https://b.example?v=1'"), ""},
	} {
		if got := load(t, c[0]).Warnings.Error(); !strings.Contains(got, c[1]) || c[1] == "" && got != "" {
			t.Errorf("%s\nwarns %q; want %q", c[0], got, c[1])
		}
	}
}
