package identity.action_test

import data.identity.action

test_actions_are_per_service if {
	action.roles == {"export": {"analyst", "lead"}} with input as {"service_name": "reports", "holdings": [
		{"role": "analyst", "service_name": "reports", "action": "export"},
		{"role": "lead", "service_name": "reports", "action": "export"},
		{"role": "lead", "service_name": "billing", "action": "refund"},
	]}
}
