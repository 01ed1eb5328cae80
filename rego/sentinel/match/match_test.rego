package sentinel.match_test

import data.sentinel.match

test_lower_ascii_leaves_other_letters if {
	match.lower_ascii("kim") == "kim"
	match.lower_ascii("KIM") == "kim"
	match.lower_ascii("\u212aIM") == "\u212aim"
}

test_elements if {
	match.elements(["a", 1]) == ["a", 1]
	match.elements("a") == ["a"]
}

test_lines if {
	match.any_line(["a", "b"], `^b$`)
	not match.any_line(["a"], `^b$`)
	match.every_line(["b", "b"], `^b$`)
	not match.every_line(["a", "b"], `^b$`)
	not match.every_line([], `^b$`)
}

test_header_affixes if {
	lines := {"x": ["héllo", "o"], "y": ["unasked"]}

	match.header_prefixes(lines, {"x": [0, 2]}) == {"x: *", "x: hé*", "x: o*"}
	match.header_suffixes(lines, {"x": [2]}) == {"x: *lo", "x: *o"}
}
