package approval_test

import data.approval

person(subject, more) := object.union({"subject": subject, "verified": true, "email": "", "prefix": ""}, more)

lead(more) := person("lee", object.union({"teams": ["leads"]}, more))

asking(approver, requester) := {"approver": approver, "requests": {"r": {
	"caller": requester,
	"gates": [{"teams": ["leads"]}, {"users": ["kim", "Cfo@x.io"]}],
}}}

test_a_gate_admits_only_those_it_names[name] if {
	some name, [caller, want] in {
		"team": [lead({}), {0}],
		"subject": [person("kim", {}), {1}],
		"subject in another case": [person("Kim", {}), set()],
		"verified email": [person("u1", {"email": "cfo@X.io", "email_verified": true}), {1}],
		"unverified email": [person("u1", {"email": "cfo@x.io"}), set()],
		"both": [person("kim", {"teams": ["leads"]}), {0, 1}],
		"neither": [person("sam", {"teams": ["sales"]}), set()],
		"unverified": [person("kim", {"verified": false, "teams": ["leads"]}), set()],
		"another issuer": [person("b:kim", {"prefix": "b:", "teams": ["b:leads"]}), set()],
		"token for one agent": [lead({"only_for": "billing"}), set()],
	}

	answer := approval.passable with input as asking({"callers": [caller]}, person("ann", {}))
	{gate | some gate in answer.r} == want
}

test_nobody_approves_their_own_call[name] if {
	some name, [caller, requester] in {
		"subject": [lead({}), person("lee", {})],
		"email under another subject": [lead({"email": "Lee@x.io"}), person("u2", {"email": "lee@x.io"})],
		"email under another issuer": [lead({"email": "lee@x.io"}), person("b:u2", {"prefix": "b:", "email": "b:lee@x.io"})],
		"email as a subject": [lead({"email": "lee@x.io"}), person("lee@x.io", {})],
		"unverified claim": [lead({}), person("unverified:lee", {"verified": false})],
		"end user": [lead({}), person("portal", {"on_behalf_of": ["lee"]})],
		"end user by email": [lead({"email": "lee@x.io"}), person("portal", {"on_behalf_of": ["LEE@x.io"]})],
		"no prefix": [lead({"subject": "a:lee", "prefix": "a:"}), person("portal", {"on_behalf_of": ["lee"]})],
		"approver behind a proxy": [lead({"on_behalf_of": ["ann"]}), person("a:ann", {"prefix": "a:"})],
	}

	approval.passable == {} with input as asking({"callers": [caller]}, requester)
	approval.passable == {} with input as asking({"operator": true, "callers": [caller]}, requester)
}

test_others_are_not_taken_for_the_approver[name] if {
	some name, requester in {
		"anonymous": person("", {"verified": false}),
		"the same subject of another issuer": person("b:lee", {"prefix": "b:"}),
		"another end user": person("portal", {"on_behalf_of": ["ann"]}),
	}

	approval.passable.r == {0} with input as asking({"callers": [lead({})]}, requester)
}

test_each_workspace_of_a_person_counts if {
	workspaces := [person("lee", {"teams": ["eng"]}), lead({})]
	approval.passable.r == {0} with input as asking({"callers": workspaces}, person("ann", {}))
}

test_the_operator_passes_every_gate if {
	approval.passable.r == {0, 1} with input as asking({"operator": true}, person("operator", {}))
	approval.passable == {} with input as asking({"operator": false}, person("ann", {}))
}
