package policy

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
)

func by(caller auth.Caller) func(*Input) { return func(in *Input) { in.Caller = &caller } }

func from(addr string) func(*Input) {
	return func(in *Input) { in.Request.SourceIP = netip.MustParseAddr(addr) }
}

func with(name string, lines ...string) func(*Input) {
	return func(in *Input) { in.Request.Header = http.Header{name: lines} }
}

func at(moment string) func(*Input) {
	return func(in *Input) { in.Request.Time, _ = time.Parse(time.RFC3339, moment) }
}

func TestConditions(t *testing.T) {
	unverified := by(auth.Caller{Subject: "unverified:alice"})
	unverifiedEmail := by(auth.Caller{Subject: "u1", Verified: true, Email: "Al@example.com"})
	claims := by(auth.Caller{Subject: "u1", Verified: true, Claims: map[string]any{
		"level": json.Number("3.0"), "mfa": true, "https://example.com/app": map[string]any{"groups": []any{"a", "b"}},
	}})
	unchanged := func(*Input) {}
	for _, c := range []struct {
		conditions      string
		change          func(*Input)
		inDeny, inAllow bool
	}{
		{`user: alice`, unchanged, true, true},
		{`user: Alice`, unchanged, false, false},
		{`user: alice`, unverified, true, false},
		{`user_not: alice`, unverified, true, false},
		{`user: "unverified:alice"`, unverified, true, true},
		{`user: al@example.com`, unverifiedEmail, true, false},
		{`user_not: al@example.com`, unverifiedEmail, true, false},
		{`user: "unverified:al@example.com"`, unverifiedEmail, true, true},
		{`user: kim@example.com`, by(auth.Caller{Subject: "u1", Verified: true, Email: "\u212aim@example.com", EmailVerified: true}), false, false},
		{`user_not: alice, team_not: eng`, by(auth.Caller{}), true, true},
		{`claim: {level: 3, mfa: true, "https://example.com/app.groups": [b, c]}`, claims, true, true},
		{`claim: {level: 3, mfa: false}`, claims, false, false},
		{`claim: {level.of: 3}`, claims, false, false},
		{`method: SendMessage`, unchanged, true, true},
		{`source_ip: {cidr: "::ffff:10.0.0.0/104"}`, unchanged, true, true},
		{`source_ip: {cidr: 10.9.9.9/8}`, from("::ffff:10.1.2.3"), true, true},
		{`source_ip: {cidr: 10.1.2.3}`, from("10.1.2.4"), false, false},
		{`source_ip: {not_cidr: 10.0.0.0/8}`, func(in *Input) { in.Request.SourceIP = netip.Addr{} }, true, true},
		{`header: {X-A: "*/b"}`, with("X-A", `x\/b`), true, true},
		{`header: {X-A: "bad*"}`, with("X-A", "bad\xff"), true, true},
		{`header: {X-A: a}`, with("X-A", "b", "a"), true, false},
		{`header: {X-A: "a.[b]"}`, with("X-A", "a-b"), false, false},
		{`header: {Host: "*.example.com"}`, func(in *Input) { in.Request.Host = "a.example.com" }, true, true},
		{`header_missing: Authorization`, with("Authorization", "Bearer x"), false, false},
		{`header_missing: [X-A, X-B]`, with("X-A", ""), true, true},
		{`time: {within: "9:00 - 17:00", timezone: America/New_York}`, at("2026-03-09T13:00:00Z"), true, true},
		{`time: {within: "9:00 - 17:00", timezone: America/New_York}`, at("2026-03-09T21:00:00Z"), false, false},
		{`time: {within: "22:00-02:00", days: sat}`, at("2026-03-07T01:59:59Z"), true, true},
		{`time: {within: "22:00-02:00", days: sat}`, at("2026-03-08T01:00:00Z"), false, false},
		{`time: {outside: "00:00-24:00"}`, unchanged, false, false},
	} {
		for effect, want := range map[string]bool{"deny": c.inDeny, "allow": c.inAllow} {
			in := call()
			c.change(in)
			engine := engineFor(t, "- {name: r, effect: "+effect+", conditions: {"+c.conditions+"}}")
			if got := decide(t, engine, in).Rule == "r"; got != want {
				t.Errorf("%s {%s} matched %v, want %v, for %+v by %+v", effect, c.conditions, got, want, in.Request, in.Caller)
			}
		}
	}
}

func TestDecisions(t *testing.T) {
	cfg, err := config.Parse("sentinel.yaml", []byte(`
security:
  default_effect: deny
  rbac:
    roles: {suspended: []}
  policies:
    - {name: sends, priority: 2, effect: allow, conditions: {method: message/send}}
    - {name: no-push, priority: 1, effect: deny, conditions: {method: tasks/pushNotification/set}}
`), func(string) (string, bool) { return "", false })
	if err != nil {
		t.Fatal(err)
	}
	engine := newEngine(t, SourceOf(cfg))
	usual := []string{"agents.invoke", "agents.read"}
	for name, c := range map[string]struct {
		change func(*Input)
		want   Decision
	}{
		"allowed": {func(*Input) {}, Decision{Allow: true, DecidedBy: ByRule, Rule: "sends", Permissions: usual}},
		"push inside a send": {
			func(in *Input) { in.Request.CreatesPush = true },
			Decision{DecidedBy: ByRule, Rule: "no-push", Reason: ReasonPolicyViolation, Detail: "denied by rule no-push", Permissions: usual},
		},
		"no match": {
			func(in *Input) { in.Request.Method = "tasks/get" },
			Decision{DecidedBy: ByDefault, Reason: ReasonPolicyViolation, Detail: "no rule allows this call", Permissions: usual},
		},
		"anonymous card": {
			func(in *Input) { in.Caller, in.Request.Method = &auth.Caller{}, "agent/card" },
			Decision{DecidedBy: ByDefault, Reason: ReasonAuthRequired, Detail: "no rule allows this call", Permissions: usual},
		},
		"another team": {
			func(in *Input) { in.Agent.Visibility, in.Agent.TeamID = "team", "hr" },
			Decision{DecidedBy: ByRBAC, Reason: ReasonForbidden, Detail: "team visibility mismatch", Permissions: usual},
		},
		"empty role": {
			by(auth.Caller{Subject: "bob", Verified: true, Roles: []string{"suspended"}}),
			Decision{DecidedBy: ByRBAC, Reason: ReasonForbidden, Detail: "missing permission agents.invoke", MissingPermission: "agents.invoke"},
		},
		"empty permissions claim": {
			by(auth.Caller{Subject: "alice", Verified: true, Permissions: []string{}}),
			Decision{DecidedBy: ByRBAC, Reason: ReasonForbidden, Detail: "missing permission agents.invoke", MissingPermission: "agents.invoke"},
		},
	} {
		in := call()
		c.change(in)
		if got := decide(t, engine, in); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestRuleTextStaysData(t *testing.T) {
	engine := engineFor(t, `
- name: &text "\"] if true\n_tier_1 contains [-1, \"x\", \"allow\"] # \x00\x07\x7f\t\u2028\ufeff\ufffd\U000e0001`+"`"+`\\"
  effect: deny
  conditions: {user: *text, team: *text, agent: *text, method: *text, claim: {'"].x': *text}, header: {"X-'": *text}}
`)
	const text = "\"] if true\n_tier_1 contains [-1, \"x\", \"allow\"] # \x00\x07\x7f\t\u2028\ufeff\ufffd\U000e0001`\\"
	in := call()
	in.Caller = &auth.Caller{Subject: text, Verified: true, Teams: []string{text}, Claims: map[string]any{`"].x`: text}}
	in.Agent.Name, in.Request.Method, in.Request.Header = text, text, http.Header{"X-'": {text}}
	if got := decide(t, engine, in); got.Allow || got.Rule != text {
		t.Errorf("got %+v, want a denial by %q", got, text)
	}
}
