# METADATA
# description: The one question that the gateway asks about a call.
package sentinel

import data.sentinel.identity
import data.sentinel.ownership
import data.sentinel.rbac
import data.sentinel.rules

# METADATA
# description: |
#   RBAC speaks first, so that no YAML rule can allow what it refuses, and ownership last.
#   There is no default: an input that lacks what the rules need gets no decision, which denies.
# entrypoint: true
decision := object.union(
	{
		"allow": false,
		"rule": "",
		"reason": "",
		"detail": "",
		"missing_permission": "",
		"permissions": sort(rbac.permissions),
		"all_tasks": ownership.all_tasks,
	},
	_outcome,
)

_outcome := object.union(rbac.denial, {"reason": _reason("forbidden")}) if not rbac.allow

_outcome := _ruling(_deciding_rule) if rbac.allow

_ruling([_, name, "allow"]) := {"allow": true, "rule": name} if not ownership.denial

_ruling([_, _, "allow"]) := ownership.denial

_ruling([_, name, "deny"]) := {"rule": name, "reason": _reason("policy_violation"), "detail": _detail(name)}

_detail("") := "no rule allows this call"

_detail(name) := concat("", ["denied by rule ", name]) if name != ""

# A client that is refused a card has not yet learned how to authenticate, so it is asked to.
_reason(_) := "auth_required" if _anonymous_card_fetch

_reason(usual) := usual if not _anonymous_card_fetch

_anonymous_card_fetch if {
	input.request.method == "agent/card"
	identity.anonymous
}

_deciding_rule := rules.first_match(input.request.method) if input.request.creates_push == false

# A send that carries a push config registers a webhook, so it must pass as that call too.
_deciding_rule := _stricter(as_send, as_push) if {
	input.request.creates_push == true

	as_send := rules.first_match(input.request.method)
	as_push := rules.first_match("tasks/pushNotificationConfig/set")
}

_stricter([_, _, "allow"], [rank, name, "deny"]) := [rank, name, "deny"]

_stricter([rank, name, "allow"], [_, _, "allow"]) := [rank, name, "allow"]

_stricter([rank, name, "deny"], _) := [rank, name, "deny"]
