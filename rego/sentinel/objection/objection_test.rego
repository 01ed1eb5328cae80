package sentinel.objection_test

import data.sentinel.objection

test_no_reasons_raise_nothing if not objection.raised

test_anything_else_is_raised if {
	every deny in [{""}, {1}, true, false, "no", []] {
		objection.raised with data.sentinel.custom.deny as deny
	}
}

test_the_reasons_are_joined_in_order if {
	objection.text == "1; a; b" with data.sentinel.custom.deny as {"b", "a", 1}
}

test_a_long_reason_is_cut if {
	long := concat("", ["x" | some _ in numbers.range(1, 400)])
	count(objection.text) == 301 with data.sentinel.custom.deny as {long}
}

test_an_answer_passes_without_reasons if is_null(objection.answer_text)

test_any_reason_withholds_an_answer if {
	objection.answer_text == "a; b" with data.sentinel.custom.deny_answer as {"b", "a"}
	objection.answer_text == "" with data.sentinel.custom.deny_answer as {""}
}
