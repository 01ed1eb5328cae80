package policy

import (
	"context"
	"net/http"
	"net/netip"
	"time"

	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/test/harness"
)

// failer is what testing.TB and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func sourceFor(t failer, rules string) Source {
	t.Helper()
	src := Source{DefaultPermissions: []string{"agents.read", "agents.invoke"}}
	node, err := yamldoc.Parse("rules.yaml", []byte(rules), yamldoc.Options{})
	if err == nil {
		err = node.Decode(&src.Rules).Err()
	}
	if err != nil {
		t.Fatalf("parse the rules: %v\n%s", err, rules)
	}
	return src
}

func newEngine(t failer, src Source) *Engine {
	t.Helper()
	engine, err := New(context.Background(), src)
	if err != nil {
		t.Fatalf("New: %v", err)
	}
	return engine
}

func engineFor(t failer, rules string) *Engine {
	t.Helper()
	return newEngine(t, sourceFor(t, rules))
}

// call is a send by a verified caller to a public agent, at noon UTC on a Monday.
func call() *Input {
	return &Input{
		Caller: &auth.Caller{Scheme: auth.SchemeBearer, Subject: "alice", Verified: true},
		Agent:  Agent{Name: "echo", Visibility: "public", CardPublic: true},
		Request: Request{
			Method: "message/send", Protocol: "json-rpc", SourceIP: netip.MustParseAddr("10.1.2.3"),
			Time: time.Date(2026, time.March, 2, 12, 0, 0, 0, time.UTC),
		},
	}
}

func decide(t failer, engine *Engine, in *Input) Decision {
	t.Helper()
	decision, err := engine.Decide(context.Background(), in)
	if err != nil {
		t.Fatalf("Decide: %v", err)
	}
	return decision
}

func uncached(t failer, engine *Engine, in *Input, options ...rego.EvalOption) Decision {
	input, err := engine.read.document(new(converter), engine.read.gather(in))
	if err != nil {
		t.Fatalf("build the input: %v", err)
	}
	decision, err := engine.evaluate(context.Background(), input, options...)
	if err != nil {
		t.Fatalf("evaluate: %v", err)
	}
	return decision
}

func typicalCall() *Input {
	in := call()
	in.Caller = &auth.Caller{
		Subject: "alice", Verified: true, Email: "alice@example.com", EmailVerified: true,
		Teams: []string{"engineering"}, Roles: []string{"developer"}, Scopes: []string{"openid"},
	}
	in.Request.SourceIP = netip.MustParseAddr("192.0.2.7")
	in.Request.Header = http.Header{
		"User-Agent": {"a2a-go/1.0"}, "Content-Type": {"application/json"}, "Authorization": {"Bearer token"},
		"Accept": {"*/*"}, "Traceparent": {"00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"},
	}
	return in
}

func mixedRules(n int) string { return harness.MixedRules(n, 7) }
