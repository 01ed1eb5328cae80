package harness

import (
	"fmt"
	"strings"
)

// MixedRules returns a list of deny rules of every kind. A plain send meets none of them, except within one hour of UTC.
func MixedRules(n, hour int) string {
	var rules strings.Builder
	for i := range n {
		conditions := []string{
			fmt.Sprintf(`user: [user-%d, other-%[1]d@example.com]`, i),
			fmt.Sprintf(`agent: [agent-%d], method: [message/send, message/stream]`, i),
			fmt.Sprintf(`source_ip: {cidr: [10.%d.%d.0/24]}`, i/256, i%256),
			fmt.Sprintf(`header: {User-Agent: ["Client-%d/*"]}`, i),
			fmt.Sprintf(`time: {within: "%02d:%02d-%02d:%02d", timezone: UTC}`, hour%24, i%60, (hour+1)%24, i/60%60),
			fmt.Sprintf(`method: [tasks/cancel, custom/%d]`, i),
			fmt.Sprintf(`agent: [agent-%d], user_not: [admin-%[1]d]`, i),
			fmt.Sprintf(`header: {X-Flag-%d: ["on"]}`, i),
			fmt.Sprintf(`team: [team-%d], source_ip: {not_cidr: [10.0.0.0/8]}`, i),
			fmt.Sprintf(`user: [night-%d], time: {outside: "06:%02d-22:00", days: [mon, tue], timezone: America/New_York}`, i, i%60),
		}
		fmt.Fprintf(&rules, "- {name: rule-%d, priority: %d, effect: deny, conditions: {%s}}\n", i, i%97, conditions[i%len(conditions)])
	}
	return rules.String()
}
