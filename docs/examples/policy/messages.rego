package sentinel.custom

deny contains "the message names a confidential project" if {
	some project, team in data.confidential_projects
	contains(lower(input.request.text), project)
	not team in input.caller.teams
}

deny_answer contains "the answer names a confidential project" if {
	some project, team in data.confidential_projects
	contains(lower(input.answer.text), project)
	not team in input.caller.teams
}
