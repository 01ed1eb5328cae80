# METADATA
# description: What a user's action roles let them do in one service.
package identity.action

# METADATA
# description: For each action that the user holds in input.service_name, the roles that give it.
# entrypoint: true
roles[held.action] contains held.role if {
	some held in input.holdings
	held.service_name == input.service_name
}
