package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func diffCounts(t *testing.T, result h.Result) string {
	t.Helper()
	report := h.ParseJSON(result.Stdout)
	return fmt.Sprint(report.Get("total"), report.Get("newly_denied"), report.Get("newly_allowed"), report.Get("unknown"))
}

func TestDiffJudgesRecordsAtTheirTime(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer))
	for i := range 97 {
		g.Post(echo, h.Send("hi"), issuer.As(fmt.Sprint("user", i%16))).Want(t, 200) // six times each, user0 seven
	}
	g.Post(echo, h.Send("hi"), issuer.As("owl")).Want(t, 200)
	g.Post(echo, h.Send("hi"), issuer.As("lark")).Want(t, 200)
	g.Post(echo, h.Send("hi")).Want(t, 401)

	var log bytes.Buffer
	zipped, start := gzip.NewWriter(&log), regexp.MustCompile(`"a2a.start_time":"[^"]*"`)
	fmt.Fprintln(zipped, `{"level":"info","msg":"listening"}`+"\nnot JSON")
	for _, record := range g.Records(100) {
		at := tokyoNoon
		if record.Attribute("a2a.auth.subject") == "owl" {
			at = tokyoNight
		}
		fmt.Fprintln(zipped, start.ReplaceAllString(record.Text(), `"a2a.start_time":"`+at+`"`))
	}
	fmt.Fprint(zipped, `{"msg":"audit","attrib`)
	h.Must(t, zipped.Close())
	h.WriteFile(t, g.Dir, "audit.gz", log.String())
	h.WriteFile(t, g.Dir, "new.yaml", agentBlock(agent)+`policies:
  - {name: leaver, effect: deny, conditions: {user: user3}}
  - {name: night, effect: deny, conditions: {time: {within: 22:00-06:00, timezone: Asia/Tokyo}}}`)

	h.Equal(t, "the counts", diffCounts(t, h.Run(t, g.Dir, "policy", "diff", "--config", "new.yaml", "audit.gz", "--json").Want(t, 1)), "100 7 0 0")
	text := h.Run(t, g.Dir, "policy", "diff", "--config", "new.yaml", "audit.gz").Want(t, 1,
		"6 newly denied by \"leaver\"\n        6  \"user3\"", "1 newly denied by \"night\"\n        1  \"owl\"", "skipped: 3")
	h.Equal(t, "what is said beside a pipe", text.Stderr, "")
	h.Run(t, g.Dir, "policy", "diff", "audit.gz").Want(t, 0, "100 records: 0 newly denied")
}

func TestRecordsHoldWhatDiffNeeds(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer)+`  policies:
    - {name: kim, effect: allow, conditions: {user: kim@example.com}}
    - {name: no-push, effect: deny, conditions: {method: tasks/pushNotificationConfig/set}}
    - {name: guests, effect: deny, conditions: {team: guest}}`)
	guest := func(claims h.Claims) string { return issuer.As("guest", h.Claims{"teams": "guest"}, claims) }
	push := h.RPC("message/send", strings.TrimSuffix(h.Message("hi"), "}")+`,"configuration":{"pushNotificationConfig":{"url":"`+agent.URL+`"}}}`)
	g.Post(echo, h.Send("hi"), guest(h.Claims{"email": "kim@example.com", "email_verified": true})).Want(t, 200)
	g.Post(echo, h.Send("hi"), guest(h.Claims{"email": "kim@example.com"})).Want(t, 403)
	g.Post(echo, push, issuer.As("al")).Want(t, 403, "policy_violation")
	g.Post(echo, h.Send("hi"), issuer.As("al", h.Claims{"scope": "agents.read"})).Want(t, 403, "forbidden")
	g.Post(echo, h.Send("hi"), issuer.As("al", h.Claims{"permissions": []string{}})).Want(t, 403, "forbidden")
	g.Post(echo, h.RPC("tasks/get", `{"id":"nobodys"}`), issuer.As("al"))
	g.Records(6)

	again := func(args ...string) h.Result {
		cmd := h.Command(g.Dir, nil, append(append([]string{"policy", "diff", "--json"}, args...), "-")...)
		cmd.Stdin = strings.NewReader(g.Stdout.String())
		return h.RunCommand(t, cmd)
	}
	h.Equal(t, "under the same policy", diffCounts(t, again().Want(t, 0)), "6 0 0 0")
	h.WriteFile(t, g.Dir, "next/rules.yaml", "policies: [{name: ticket, effect: deny, conditions: {team: guest, header_missing: X-Ticket}}]")
	h.Equal(t, "under another", diffCounts(t, again("next").Want(t, 1)), "6 0 1 2")
}
