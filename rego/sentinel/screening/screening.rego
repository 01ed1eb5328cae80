# METADATA
# description: What becomes of each finding, under the content rules that apply. Nothing here reads the input.
package sentinel.screening

# METADATA
# description: |
#   The names of the rules, and for each direction and detector the treatment of every rule, as [name, action, shadow].
#   Enforced rules come first: deny, then mask, then flag. The gateway carries out the first of them.
plan(rules) := {
	"rules": sort({rule.name | some rule in rules}),
	"requests": _treatments(rules, "requests"),
	"answers": _treatments(rules, "answers"),
}

# METADATA
# description: |
#   The plan for a notification. A rule applies if it did when the webhook was registered, or if
#   each of its conditions is among those that hold or cannot be told.
notification_plan(answer_rules, possible, registered) := plan({rule |
	some [rule, conditions] in answer_rules
	_applies(rule.name, conditions - possible, registered)
})

_applies(name, _, registered) if name in registered

_applies(_, failed, _) if count(failed) == 0

_treatments(rules, direction) := {detector: _ordered(entries, detector) | some [detector, _, _] in entries} if {
	entries := {[detector, [rule.shadow, _strictness[action], rule.rank], [rule.name, action, rule.shadow]] |
		some rule in rules
		direction in rule.directions
		some [detector, action] in _actions(rule)
	}
}

_ordered(entries, detector) := [entry[2] | some entry in sort(entries); entry[0] == detector]

_actions(rule) := {[detector, rule.action] | some detector in rule.find} | {["unreadable_file", rule.unreadable_files]}

# A rule that allows unreadable files has no place here, and so adds no treatment for them.
_strictness := {"deny": 0, "mask": 1, "flag": 2}
