# METADATA
# description: |
#   Who may decide a request for approval. input.approver is who asks: the operator, or a person with
#   one caller for each credential or workspace. Each of input.requests has its caller and its gates.
package approval

import data.sentinel.identity
import data.sentinel.match

# METADATA
# description: By request, the indexes of the gates that the approver may pass. Any other request is hidden.
# entrypoint: true
passable[id] := gates if {
	some id, request in input.requests
	gates := {i | some i, gate in request.gates; _may_pass(gate)}
	count(gates) > 0
	not _is_own(request.caller)
}

_may_pass(_) if input.approver.operator == true

_may_pass(gate) if {
	some team in gate.teams
	team in _teams
}

_may_pass(gate) if {
	some name in gate.users
	some caller in _credentials

	# Names match as in an allow rule, which knows one caller.
	# regal ignore:with-outside-test-context
	identity.is_named(name) with input as {"caller": caller}
}

# A token that was made for one agent is no use at the gateway's own routes.
_credentials contains caller if {
	some caller in input.approver.callers
	caller.verified == true
	not caller.only_for
}

_teams contains team if {
	some caller in _credentials
	some team in caller.teams
}

# Any name in common counts, whether or not someone vouched for it.
_is_own(requester) if {
	some caller in input.approver.callers
	count(_names(caller) & _names(requester)) > 0
}

# A name that a proxy or an unverified token gives has no issuer's prefix.
_is_own(requester) if {
	some caller in input.approver.callers
	_bare(caller, caller.subject) in _unqualified_names(requester)
}

_is_own(requester) if {
	some caller in input.approver.callers
	_bare(requester, requester.subject) in _unqualified_names(caller)
}

# An email is the same person's under every issuer.
_names(caller) := ({match.lower_ascii(caller.subject), _bare(caller, caller.email)} | _unqualified_names(caller)) - {""}

_unqualified_names(caller) := (people | claimed) - {""} if {
	people := {match.lower_ascii(name) | some name in caller.on_behalf_of}
	claimed := {match.lower_ascii(trim_prefix(caller.subject, "unverified:")) | not caller.verified}
}

_bare(caller, name) := match.lower_ascii(trim_prefix(name, caller.prefix))
