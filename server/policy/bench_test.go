package policy

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/auth"
)

// mixedRules returns n deny rules of every kind, none of which matches benchmarkCall.
func mixedRules(n int) string {
	zones := []string{"UTC", "America/New_York", "Europe/London"}
	var rules strings.Builder
	for i := range n {
		conditions := []string{
			fmt.Sprintf(`user: [user-%d, other-%d@example.com]`, i, i),
			fmt.Sprintf(`agent: [agent-%d], method: [message/send, message/stream]`, i),
			fmt.Sprintf(`source_ip: {cidr: [10.%d.%d.0/24]}`, i/256, i%256),
			fmt.Sprintf(`header: {User-Agent: ["Client-%d/*"]}`, i),
			fmt.Sprintf(`time: {within: "02:%02d-03:%02d", timezone: %s}`, i%60, i/60%60, zones[i%3]),
			fmt.Sprintf(`method: [tasks/cancel, custom/%d]`, i),
			fmt.Sprintf(`agent: [agent-%d], user_not: [admin-%d]`, i, i),
			fmt.Sprintf(`header: {X-Flag-%d: ["on"]}`, i),
			fmt.Sprintf(`team: [team-%d], source_ip: {not_cidr: [10.0.0.0/8]}`, i),
			fmt.Sprintf(`time: {outside: "06:%02d-22:00", days: [mon, tue]}`, i%60),
		}
		fmt.Fprintf(&rules, "- {name: rule-%d, priority: %d, effect: deny, conditions: {%s}}\n", i, i%97, conditions[i%len(conditions)])
	}
	return rules.String()
}

func benchmarkCall() *Input {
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

func BenchmarkDecide(b *testing.B) {
	for _, n := range []int{10, 1000, 10000} {
		engine, in := engineFor(b, mixedRules(n)), benchmarkCall()
		b.Run(fmt.Sprintf("uncached/%d", n), func(b *testing.B) {
			for b.Loop() {
				if decision := uncached(b, engine, in); !decision.Allow {
					b.Fatalf("denied: %+v", decision)
				}
			}
		})
		b.Run(fmt.Sprintf("cached/%d", n), func(b *testing.B) {
			for b.Loop() {
				if decision, err := engine.Decide(b.Context(), in); !decision.Allow {
					b.Fatalf("denied: %+v, %v", decision, err)
				}
			}
		})
	}
}

func BenchmarkLoad(b *testing.B) {
	for _, n := range []int{1000, 10000} {
		rules := mixedRules(n)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				engineFor(b, rules)
			}
		})
	}
}
