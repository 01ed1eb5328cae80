package e2e

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestQuotasCountSendsAndSurviveACrash(t *testing.T) {
	t.Parallel()
	o := newOperated(t, `  quotas:
    - {name: sales, conditions: {team: [sales], agent: [echo]}, limit: 5, period: month}
    - {name: each, each: user, conditions: {agent: [echo]}, limit: 3, period: month}
`)
	sales := h.Claims{"teams": []string{"sales"}}
	ann, bob, cy := o.issuer.As("ann", sales), o.issuer.As("bob", sales), o.issuer.As("cy")
	o.send("a1", ann).Want(t, 200)
	o.stream("a2", ann).Close()
	o.send("a3", o.delegated("first", ann)).Want(t, 200)
	refused := o.send("a4", ann).Want(t, 429, "quota_exceeded")
	h.Contains(t, refused.Body, "The quota 'each' of 3 a month")
	wait, _ := strconv.Atoi(refused.Header.Get("Retry-After"))
	h.Equal(t, "Retry-After is within a month", wait > 0 && wait <= 31*24*3600, true)
	o.Post(echo, h.RPC("tasks/get", `{"id":"a1"}`), ann).Want(t, 200)

	o.Kill()
	o.Gateway = h.ServeIn(t, o.Dir, nil, "--port", "0")
	o.send("b1", bob).Want(t, 200)
	o.send("b2", bob).Want(t, 200)
	h.Contains(t, o.send("b3", bob).Want(t, 429, "quota_exceeded").Body, "'sales'")
	o.send("c1", cy).Want(t, 200)
	shown := strings.Join(strings.Fields(o.run("quotas").Want(t, 0).Stdout), " ")
	h.Contains(t, shown, "sales all who match 5 5", "each ann 3 3", "each bob 2 3", "each cy 1 3")
	o.AwaitMetric(5, "sentinel_quota_used", `quota="sales"`)
	o.AwaitMetric(3, "sentinel_quota_used", `quota="each"`)
	o.AwaitMetric(3, "sentinel_quota_limit", `quota="each"`)
	o.run("quotas", "sale").Want(t, 1, `did you mean "sales"`)

	reloadWith(t, o.Gateway, strings.Replace(readFile(t, o.Dir, "sentinel.yaml"), "limit: 5", "limit: 6", 1))
	o.send("b3", bob).Want(t, 200)
	o.send("b4", bob).Want(t, 429, "quota_exceeded")
}

func TestAQuotaOfCostAndWhatItGivesBack(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "  rate_limit: {max_streams: 1}\n  quotas: [{name: spend, count: cost, limit: 20, period: month}]")
	ann := o.issuer.As("ann")
	used := func() string { return o.order("quotas/list").Text("quotas", 0, "used") }
	o.stream("open", ann)
	o.Post(echo, h.RPC("message/stream", h.Message("never seen")), ann).Want(t, 429, "stream_limit_exceeded")
	h.Equal(t, "use after a call that the agent never saw", used(), "1")
	for cost, want := range []string{"1", "2", "4"} {
		o.send(fmt.Sprint("costs-", cost), ann).Want(t, 200)
		h.Equal(t, "use", used(), want)
	}
	o.send("costs-30", ann).Want(t, 200)
	o.send("costs-1", ann).Want(t, 429, "quota_exceeded")
	h.Equal(t, "use with the overshoot", used(), "34")

	h.WriteFile(t, o.Dir, "bad.yaml", "security: {quotas: [{name: a, limit: 0}, {name: a, limit: 1, period: week}]}")
	h.Run(t, o.Dir, "validate", "--config", "bad.yaml").Want(t, 1, "a limit of at least 1", "needs a period", "already named", "month")
}

func TestAQuotaCountsEveryDialectAndAgentAuth(t *testing.T) {
	t.Parallel()
	const quota = "quotas: [{name: all, limit: 3, period: month}]"
	o := newOperated(t, "  "+quota)
	ann := o.issuer.As("ann")
	client := grpcClient(t, o.Gateway)
	o.Post(echo+"v1/message:send", `{"message":{"messageId":"m1","role":"ROLE_USER","content":[{"text":"old"}]}}`, ann).Want(t, 200)
	o.Post(echo+"message:send", `{"message":{"messageId":"m2","role":"ROLE_USER","parts":[{"text":"new"}]}}`, ann, "A2A-Version: 1.0").Want(t, 200)
	h.Must(t, errorOf(client.SendMessage(withMetadata(t, ann), grpcSend("", "m3", "grpc"))))
	refused := status.Convert(errorOf(client.SendMessage(withMetadata(t, ann), grpcSend("", "m4", "grpc"))))
	h.Equal(t, "the gRPC code", refused.Code(), codes.ResourceExhausted)
	h.Contains(t, refused.Message(), "The quota 'all'")

	agent := newBroker(t, "", "{"+quota+"}").approved("echo_echo")
	for range 3 {
		agent.Execute("echo_echo", "{}").Want(t, 200)
	}
	late := agent.Execute("echo_echo", "{}").Want(t, 429)
	h.Contains(t, late.Body, "The quota 'all'")
	h.Equal(t, "it says when to retry", late.Header.Get("Retry-After") != "", true)
}

func TestADailyQuotaLastsUntilMidnightInUTC(t *testing.T) {
	t.Parallel()
	o := newOperated(t, "  quotas: [{name: daily, limit: 1, period: day}]")
	const day = 24 * time.Hour
	ann, left := o.issuer.As("ann"), time.Until(time.Now().Truncate(day).Add(day))
	o.send("a1", ann).Want(t, 200)
	refused := o.send("a2", ann).Want(t, 429, "quota_exceeded")
	h.Contains(t, refused.Body, "of 1 a day")
	wait, _ := strconv.Atoi(refused.Header.Get("Retry-After"))
	h.Equal(t, "Retry-After is the rest of the day", (left-time.Duration(wait)*time.Second).Abs() < time.Minute, true)
}
