# Compiled by Sentinel from YAML rules. Change those, not this file.
package sentinel.rules

import data.sentinel.facts
import data.sentinel.identity
import data.sentinel.match
import future.keywords.or

# The [rank, name, effect] of the matching rule with the lowest rank.
first_match(method) := rule if {
	gathered := _gather(method)
	rule := _first with data.sentinel.facts as gathered
}

# The same if the shadow rules were enforced.
trial_match(method) := first_match(method)

default _first := [7, "", "deny"]

_first := rule if {
	rule := min(_tier_1)
}

# Whether there are approve rules, content rules or quotas. All that match count, whatever their rank.
adds_to_allow := false

gates(_) := set()

screens(_) := set()

quotas(_) := set()

_gather(method) := {
	"agent": input.agent.name,
	"claims": _claims,
	"header_affixes": (match.header_prefixes(input.request.header_lines, {"user-agent": [12]}) | match.header_suffixes(input.request.header_lines, {"user-agent": [5]})),
	"header_lines": input.request.header_lines,
	"local_time": {"America/New_York": input.request.local_time["America/New_York"]},
	"method": method,
	"missing_headers": _expected_headers - object.keys(input.request.header_lines),
	"source_bits": input.request.source_bits,
	"teams": identity.teams,
	"trusted_emails": identity.trusted_emails,
	"trusted_names": identity.trusted_names,
}

_expected_headers := {"x-team-id"}

_claims["auth.mfa"] contains value if some value in match.elements(input.caller.claims["auth.mfa"])

_claims["auth.mfa"] contains value if some value in match.elements(input.caller.claims.auth.mfa)

# from 10.0.0.0/8, 192.168.0.0/16
_tier_1 contains [0, "admins", "allow"] if {
	"Admin@example.com" in facts.trusted_names or "root" in facts.trusted_names or "admin@example.com" in facts.trusted_emails
	strings.any_prefix_match(facts.source_bits, ["4:00001010", "4:1100000010101000"])
}

_tier_1 contains [1, "billing-is-for-finance", "deny"] if {
	facts.agent in {"billing", "payroll"}
	count(facts.teams & {"finance"}) == 0
	count(facts.trusted_names & {"auditor"}) == 0
}

# not from 128.0.0.0/2
_tier_1 contains [2, "old-clients", "deny"] if {
	"user-agent: *-beta" in facts.header_affixes or "user-agent: OldClient/1.*" in facts.header_affixes
	match.any_line(facts.header_lines["user-agent"], "(?s)^(?:.*-beta|OldClient/1\\...*)$")
	strings.any_prefix_match(facts.source_bits, ["4:0", "4:11", "6:", "unknown"])
}

# outside 09:00-17:30
_tier_1 contains [3, "business-hours", "deny"] if {
	strings.any_prefix_match(facts.local_time["America/New_York"].clock, ["00:", "01:", "02:", "03:", "04:", "05:", "06:", "07:", "08:", "17:3", "17:4", "17:5", "18:", "19:", "20:", "21:", "22:", "23:"])
	facts.local_time["America/New_York"].day == "Friday" or facts.local_time["America/New_York"].day == "Monday"
}

_tier_1 contains [4, "staff-with-mfa", "allow"] if {
	"staff" in facts.teams
	"true" in facts.claims["auth.mfa"] or true in facts.claims["auth.mfa"]
	facts.method == "message/send" or facts.method == "message/stream"
}

_tier_1 contains [5, "untagged \"calls\"\u0009", "deny"] if "x-team-id" in facts.missing_headers

_tier_1 contains [6, "everything-else", "allow"]

shadow_names := set()
