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

test_in_zones_needs_every_zone if {
	match.in_zones({"UTC": 1}, {"UTC"}) == {"UTC": 1}
	not match.in_zones({"UTC": 1}, {"UTC", "Asia/Tokyo"})
}

test_lines if {
	match.any_line(["a", "b"], `^b$`)
	not match.any_line(["a"], `^b$`)
	match.every_line(["b", "b"], `^b$`)
	not match.every_line(["a", "b"], `^b$`)
	not match.every_line([], `^b$`)
}

test_header_affixes if {
	affixes := match.header_affixes({"x": ["héllo", "o"], "y": ["unasked"]}, {"x": [-2, 0, 2]})

	affixes == {"x: *", "x: hé*", "x: *lo", "x: o*", "x: *o"}
}
