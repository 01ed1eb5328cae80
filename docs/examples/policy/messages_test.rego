package sentinel.custom_test

import data.sentinel.custom

_message(team, text) := {"caller": {"teams": [team]}, "request": {"text": text}}

test_a_team_may_name_its_own_project if {
	count(custom.deny) == 0 with input as _message("research", "Project Heron is late")
}

test_a_team_may_not_name_another_project if {
	count(custom.deny) == 1 with input as _message("research", "PROJECT KESTREL is late")
}

test_a_team_may_hear_of_its_own_project if {
	count(custom.deny_answer) == 0 with input as {"caller": {"teams": ["legal"]}, "answer": {"text": "Project Kestrel is on time"}}
}
