package sentinel.content_test

import data.sentinel.content

test_a_deny_needs_one_part if {
	content.some_part_is(["text", "url"], {"url"})
	not content.some_part_is(["text"], {"url"})
}

test_an_allow_needs_every_part if {
	content.every_part_is(["url"], {"url"})
	not content.every_part_is(["text", "url"], {"url"})
	not content.every_part_is([], {"url"})
}

test_the_bounds_are_outside if {
	content.some_value_may_pass({[0, 2]}, {"above": 1, "below": 3})
	not content.some_value_may_pass({[0, 1], [1, 3]}, {"above": 1, "below": 3})
}

test_what_cannot_be_compared_counts_against_the_caller if {
	every value in ["9000", null, false, [1], {}] {
		content.some_value_may_pass({[0, value]}, {"above": 100})
		not content.every_value_passes({[0, value]}, {"below": 100}, ["data"])
	}
}

test_values_keep_their_type if {
	content.some_value_may_pass({[0, "7"]}, {"values": [7, "a"]})
	not content.some_value_may_pass({[0, ["b", 8]]}, {"values": [7, "a"]})
	not content.every_value_passes({[0, "7"]}, {"values": [7, "a"]}, ["data"])
}

test_an_allow_needs_a_value_for_every_part if {
	content.every_value_passes({[0, 7], [1, [7]]}, {"values": [7]}, ["data", "data"])
	content.every_value_passes({[-1, 7]}, {"values": [7]}, ["text"])
	not content.every_value_passes({[0, 7]}, {"values": [7]}, ["data", "text"])
	not content.every_value_passes(set(), {"values": [7]}, [])
}

test_what_a_double_would_round_counts_against_the_caller if {
	content.some_value_may_pass({[0, 7.0000000000000001]}, {"values": [7]})
	not content.some_value_may_pass({[0, 99.9999999999999]}, {"above": 100})
	not content.every_value_passes({[0, 99.99999999999999999]}, {"below": 100}, ["data"])
	not content.every_value_passes({[0, 1e-400]}, {"above": 0}, ["data"])
}
