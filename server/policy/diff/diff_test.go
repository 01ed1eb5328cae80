package diff

import (
	"bufio"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/auditlog"
	"github.com/sentinel/sentinel/server/policy"
)

func diffFor(t testing.TB, folder policy.Folder, agents ...config.Agent) *Diff {
	t.Helper()
	engine, err := policy.New(t.Context(), policy.SourceAlone(folder))
	if err != nil {
		t.Fatal(err)
	}
	d, err := New(engine, agents)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// auditLine is an allowed call, as the gateway records it.
func auditLine(subject, agent, address string, at time.Time) string {
	return fmt.Sprintf(`{"timestamp":%[4]q,"level":"info","msg":"audit","trace_id":"0af7651916cd43dd8448eb211c80319c","span_id":"5d1e3c7a90b2f468",`+
		`"attributes":{"a2a.method":"POST","a2a.protocol":"json-rpc","a2a.target_agent":%[2]q,"a2a.auth.scheme":"bearer","a2a.auth.subject":%[1]q,`+
		`"a2a.status":"allow","a2a.block_reason":"","a2a.start_time":%[4]q,"a2a.operation":"message/send","a2a.policy.rule":"",`+
		`"a2a.policy.revision":"config@18adae7dc8d2","client.address":%[3]q,"a2a.auth.teams":["finance"],"a2a.auth.roles":[],`+
		`"a2a.auth.permissions":["agents.invoke","agents.read"],"http.response.status_code":200,"url.path":"/agents/%[2]s/",`+
		`"resource_type":"a2a_agent","resource_id":%[2]q,"decision":"ALLOW","user_email":"%[1]s@example.com","reason":"",`+
		`"a2a.policy.decided_by":"default"}}`+"\n", subject, agent, address, at.Format(time.RFC3339Nano))
}

func TestWhatBecomesOfARecord(t *testing.T) {
	folder := policy.Folder{Name: "f", Files: map[string][]byte{
		"a.yaml": []byte(`policies:
- {name: shadow, effect: deny, mode: shadow}
- {name: maybe-ok, effect: allow, conditions: {user: [ann, bob], header: {A: b}}}
- {name: maybe-not, effect: deny, conditions: {user: [cy, eve], claim: {tier: free}}}
- {name: never, effect: deny, conditions: {user: [bob, eve]}}`),
		"a.rego": []byte("package sentinel.custom\ndeny contains 1 if { input.caller.subject == \"dee\"; input.request.text == \"x\" }\n" +
			"deny contains 2 if { input.caller.subject == \"pat\"; input.request.params.n == 1 }"),
	}}
	refused := func(reason, by string) []string {
		return []string{`"allow"`, `"block"`, `block_reason":""`, `block_reason":"` + reason + `"`, `"default"`, `"` + by + `"`}
	}
	for _, c := range []struct {
		user  string
		edits []string
		want  string
	}{
		{"ann", nil, ""}, // allowed with the header and without
		{"bob", nil, "unknown maybe-ok"},
		{"cy", nil, "unknown maybe-not"},
		{"cy", []string{"bearer", "api-key"}, ""}, // a key has no claims
		{"eve", nil, "newly_denied never"},        // with the claim and without
		{"dee", nil, "unknown sentinel.custom"},
		{"dee", []string{"message/send", "tasks/get"}, ""}, // which has no text
		{"pat", nil, "unknown sentinel.custom"},
		{"pat", []string{`"reason"`, `"a2a.request.body":"{\"n\":1}","reason"`}, "newly_denied sentinel.custom"},
		{"ann", []string{`"reason"`, `"a2a.auth.own_permissions":[],"reason"`}, "newly_denied rbac"},
		{"ann", []string{"echo", "gone"}, "unknown missing_agent"},
		{"eve", []string{"echo", "gone"}, "newly_denied never"},
		{"ann", []string{`"finance"`, `"finance","…"`}, "unknown incomplete_record"},
		{"ann", refused("policy_violation", "rule"), "newly_allowed default"},
		{"ann", refused("policy_error", ""), "newly_allowed default"},
		{"ann", refused("forbidden", "rbac"), "newly_allowed default"},
		{"ann", refused("auth_required", "rule"), "newly_allowed default"},
		{"ann", refused("forbidden", "ownership"), ""},
		{"ann", refused("task_not_found", "ownership"), ""},
		{"ann", refused("auth_required", ""), ""},
		{"ann", refused("agent_unavailable", "default"), ""},
		{"eve", refused("agent_unavailable", "default"), "newly_denied never"},
		{"eve", refused("rate_limit_exceeded", ""), ""},
		{"eve", []string{`{"timestamp"`, `gateway-1  | {"timestamp"`}, "newly_denied never"},
	} {
		d := diffFor(t, folder, config.Agent{Name: "echo", Visibility: "public"})
		line := strings.NewReplacer(c.edits...).Replace(auditLine(c.user, "echo", "10.0.0.1", time.Unix(0, 0)))
		if err := d.Read(t.Context(), strings.NewReader(line)); err != nil {
			t.Fatal(err)
		}
		got, report := "", d.Report()
		for _, group := range report.Groups {
			if got = string(group.Change) + " " + group.Rule; group.Rule == "" {
				got += group.DecidedBy
			}
		}
		if got != c.want || report.Total != 1 {
			t.Errorf("%s with %v gave %q in %d records, want %q", c.user, c.edits, got, report.Total, c.want)
		}
	}
}

func TestNeitherLinesNorCallersGrowWithoutBound(t *testing.T) {
	d := diffFor(t, policy.Folder{Files: map[string][]byte{"a.yaml": []byte("policies: [{name: all, effect: deny}]")}})
	var log strings.Builder
	log.WriteString(strings.Repeat("x", auditlog.MaxLineBytes+1) + "\n")
	for i := range maxCallers + 5 {
		fmt.Fprintf(&log, `{"msg":"audit","timestamp":"2026-01-01T00:00:00Z","attributes":{"a2a.status":"allow","a2a.method":"POST",`+
			`"a2a.operation":"tasks/get","a2a.target_agent":"a","a2a.auth.subject":"u%d"}}`+"\n", i)
	}
	if err := d.Read(t.Context(), strings.NewReader(log.String())); err != nil {
		t.Fatal(err)
	}
	if r := d.Report(); r.Skipped != 1 || r.NewlyDenied != maxCallers+5 || r.Groups[0].Unlisted != 5 {
		t.Errorf("skipped %d, denied %d, left %d unlisted", r.Skipped, r.NewlyDenied, r.Groups[0].Unlisted)
	}
}

// BenchmarkMillionLines judges a month of calls, from 50,000 callers and each from its own address,
// by the documented example. The time includes making the lines.
func BenchmarkMillionLines(b *testing.B) {
	const lines = 1_000_000
	folder, err := policy.ReadFolder("../../../docs/examples/policy")
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		log, pipe := io.Pipe()
		go func() {
			out, start := bufio.NewWriterSize(pipe, 1<<16), time.Date(2026, time.March, 1, 0, 0, 0, 0, time.UTC)
			for i := range lines {
				address := fmt.Sprintf("%d.%d.%d.%d", 10+i%2, i>>16, i>>8&255, i&255)
				_, _ = out.WriteString(auditLine(fmt.Sprint("user", i%50_000), []string{"billing", "support", "search"}[i%3], address,
					start.Add(time.Duration(i)*2600*time.Millisecond)))
			}
			pipe.CloseWithError(out.Flush())
		}()
		d := diffFor(b, folder)
		if err := d.Read(b.Context(), log); err != nil || d.Report().Total != lines {
			b.Fatal(d.Report().Total, err)
		}
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.Sys>>20), "MB-from-OS")
}
