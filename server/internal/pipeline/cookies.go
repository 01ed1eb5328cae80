package pipeline

import (
	"slices"
	"strings"
)

// isOwnCookie knows the cookies of the gateway's extensions. Agents share its origin, and may neither see nor set them.
func isOwnCookie(pair string) bool {
	name := strings.TrimLeft(pair, " \t=") // a browser sends a cookie with no name as its bare value
	return strings.HasPrefix(name, "admin_token") || strings.HasPrefix(strings.TrimPrefix(name, "__Host-"), "sentinel_")
}

func withoutOwnCookies(lines []string) (kept []string) {
	for _, line := range lines {
		if pairs := slices.DeleteFunc(strings.Split(line, ";"), isOwnCookie); len(pairs) > 0 {
			kept = append(kept, strings.TrimSpace(strings.Join(pairs, ";")))
		}
	}
	return kept
}

// cookiesNamed is lenient where net/http would drop a value, because the agent may read it.
func cookiesNamed(lines []string, name string) (values []string) {
	for _, line := range lines {
		for pair := range strings.SplitSeq(line, ";") {
			if key, value, _ := strings.Cut(pair, "="); strings.TrimSpace(key) == name {
				values = append(values, strings.TrimSpace(value))
			}
		}
	}
	return values
}
