# METADATA
# description: Whoever the operator has cut off is refused, before anything else is asked.
package sentinel.block

# METADATA
# description: Why a call is refused, if a block names its user, its key or one of its agents.
denial := {
	"decided_by": "block",
	"reason": "blocked",
	"detail": concat(" ", ["a block names the", concat(" and the ", input.caller.blocked)]),
} if {
	input.caller.blocked[0]
}
