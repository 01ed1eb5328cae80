package sentinel.identity_test

import data.sentinel.identity

test_names[name] if {
	some name, [caller, trusted, claimed] in {
		"anonymous": [{"subject": "", "email": ""}, set(), set()],
		"unverified": [{"subject": "unverified:Al"}, {"unverified:Al"}, {"unverified:Al", "Al"}],
		"verified email": [
			{"subject": "u1", "verified": true, "email": "Al@X.io", "email_verified": true},
			{"u1", "al@x.io"},
			{"u1", "al@x.io"},
		],
		"unverified email": [
			{"subject": "u1", "verified": true, "email": "Al@X.io"},
			{"u1", "unverified:al@x.io"},
			{"u1", "unverified:al@x.io", "al@x.io"},
		],
		"forged email": [
			{"subject": "u1", "email": "al@x.io", "email_verified": true},
			{"unverified:u1", "unverified:al@x.io"},
			{"unverified:u1", "unverified:al@x.io", "u1", "al@x.io"},
		],
	}

	identity.trusted_names == trusted with input.caller as caller
	identity.claimed_names == claimed with input.caller as caller
}

test_only_emails_ignore_case if {
	caller := {"subject": "al", "verified": true, "email": "al@x.io", "email_verified": true}

	identity.is_named("al") with input.caller as caller
	identity.is_named("AL@X.IO") with input.caller as caller
	not identity.is_named("AL") with input.caller as caller
}

test_teams_need_verification if {
	identity.teams == {"eng"} with input.caller as {"verified": true, "teams": ["eng"]}
	identity.teams == set() with input.caller as {"verified": false, "teams": ["eng"]}
}

test_anonymous_means_no_subject if {
	identity.anonymous with input.caller.subject as ""
	not identity.anonymous with input.caller.subject as "unverified:al"
}
