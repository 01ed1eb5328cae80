# METADATA
# description: The one question that the gateway asks about a call.
package sentinel

import data.sentinel.approval
import data.sentinel.block
import data.sentinel.grant
import data.sentinel.identity
import data.sentinel.objection
import data.sentinel.ownership
import data.sentinel.rbac
import data.sentinel.rules
import data.sentinel.screening

# METADATA
# description: |
#   Blocks speak first, then RBAC, the operators' Rego, the YAML rules, and last the grant and ownership.
#   None can allow what another refuses. Approve rules, content rules and quotas only add to an allow.
#   There is no default: an input that lacks what the rules need gets no decision, which denies.
# entrypoint: true
decision := object.union_n([
	{
		"allow": false,
		"rule": "",
		"reason": "",
		"detail": "",
		"missing_permission": "",
		"permissions": sort(rbac.permissions),
		"all_tasks": ownership.all_tasks,
		"shadow_rule": shadow_rule,
		"shadow_effect": shadow_effect,
	},
	_outcome,
	_additions,
]) if {
	[_, shadow_rule, shadow_effect] := _shadow
}

# Each branch has its own test, so that one without a value cannot fall through to a milder one.
_outcome := _ruling(_deciding_rule) if {
	not block.denial
	rbac.allow
	not objection.raised
} else := block.denial if {
	block.denial
} else := object.union(rbac.denial, {"decided_by": "rbac", "reason": _reason("forbidden")}) if {
	not rbac.allow
} else := {
	"decided_by": "rego",
	"rule": "sentinel.custom",
	"reason": "policy_violation",
	"detail": objection.text,
} if {
	objection.raised
}

_ruling([_, name, "allow"]) := {"allow": true, "decided_by": _decider(name), "rule": name} if not _last_word

_ruling([_, _, "allow"]) := _last_word

_ruling([_, name, "deny"]) := {
	"decided_by": _decider(name),
	"rule": name,
	"reason": _reason("policy_violation"),
	"detail": _detail(name),
}

_last_word := object.union(grant.denial, {"decided_by": "grant"}) if {
	grant.denial
} else := object.union(ownership.denial, {"decided_by": "ownership"})

_decider("") := "default"

_decider(name) := "rule" if name != ""

_detail("") := "no rule allows this call"

_detail(name) := concat("", ["denied by rule ", name]) if name != ""

# A client that is refused a card has not yet learned how to authenticate, so it is asked to.
_reason(_) := "auth_required" if _anonymous_card_fetch

_reason(usual) := usual if not _anonymous_card_fetch

_anonymous_card_fetch if {
	input.request.method == "agent/card"
	identity.anonymous
}

_deciding_rule := _spared(rules.first_match(input.request.method)) if {
	input.request.creates_push == false
	input.request.protocol == "registry"
} else := rules.first_match(input.request.method) if {
	input.request.creates_push == false
}

# A send that carries a push config registers a webhook, so it must pass as that call too.
_deciding_rule := _stricter(as_send, as_push) if {
	input.request.creates_push == true

	as_send := rules.first_match(input.request.method)
	as_push := rules.first_match(_push)
}

# The default effect is for calls to agents. At the registry, permissions are the way in.
_spared([rank, "", _]) := [rank, "", "allow"]

_spared([rank, name, effect]) := [rank, name, effect] if name != ""

_push := "tasks/pushNotificationConfig/set"

default _additions := {}

# A card fetch and a registry call never reach an agent, so they cannot wait and have nothing to screen.
_additions := object.union_n([approval.outcome(gates, _shadow[2]), {"content": screening.plan(screens)}, _quotas]) if {
	rules.adds_to_allow == true
	_outcome.allow == true
	input.request.protocol != "registry"
	input.request.method != "agent/card"

	gates := {rule | some method in _judged_as; some rule in rules.gates(method)}
	screens := {rule | some method in _judged_as; some rule in rules.screens(method)}
}

default _quotas := {}

# Only a call that starts work is counted.
_quotas := {"quotas": sort(names)} if {
	input.request.method in {"message/send", "message/stream"}

	names := rules.quotas(input.request.method)
	count(names) > 0
}

_judged_as contains input.request.method

_judged_as contains _push if input.request.creates_push == true

default _shadow := [0, "", ""]

# The shadow rule that would have decided, had they all been enforced.
_shadow := would_decide[0] if {
	rules.shadow_names != set()
	_outcome.decided_by in {"rule", "default"}

	would_decide := [rule |
		some rule in _trials
		rule[1] in rules.shadow_names
		rule[2] == _trials[0][2]
	]
}

_trials := [rules.trial_match(input.request.method)] if input.request.creates_push == false

_trials := [_stricter(rules.trial_match(input.request.method), as_push), as_push] if {
	input.request.creates_push == true

	as_push := rules.trial_match(_push)
}

_stricter([_, _, "allow"], [rank, name, "deny"]) := [rank, name, "deny"]

_stricter([rank, name, "allow"], [_, _, "allow"]) := [rank, name, "allow"]

_stricter([rank, name, "deny"], _) := [rank, name, "deny"]
