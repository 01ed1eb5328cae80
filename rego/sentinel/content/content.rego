# METADATA
# description: |
#   Functions for the compiled conditions on a message. None of them reads the input.
#   A test is {"values": [...]}, or has "above", "below" or both. Found values are pairs of
#   a part's index, or -1 for what belongs to the whole call, and the value.
package sentinel.content

import data.sentinel.match

# METADATA
# description: Some part is of one of the kinds.
some_part_is(part_kinds, kinds) if {
	some kind in part_kinds
	kind in kinds
}

# METADATA
# description: There are parts, and each is of one of the kinds.
every_part_is(part_kinds, kinds) if {
	count(part_kinds) > 0

	every kind in part_kinds {
		kind in kinds
	}
}

# METADATA
# description: Some value passes the test, or cannot be compared.
some_value_may_pass(found, test) if {
	some [_, value] in found
	some item in _items(value, test)
	not _fails(item, test)
}

# METADATA
# description: Every part has a value, or the whole call has one, and all of them pass the test.
every_value_passes(found, test, part_kinds) if {
	_covers({index | some [index, _] in found}, count(part_kinds))

	every pair in found {
		_all_pass(_items(pair[1], test), test)
	}
}

_covers(indexes, _) if -1 in indexes

_covers(indexes, parts) if {
	parts > 0
	count(indexes) == parts
}

# A list is tested against values element by element, and is no number.
_items(value, test) := match.elements(value) if test.values

_items(value, test) := [value] if not test.values

_all_pass(items, test) if {
	count(items) > 0

	every item in items {
		_passes(item, test)
		not _too_close(item, test)
	}
}

_passes(item, test) if item in test.values

_passes(item, test) if {
	not test.values
	is_number(item)
	not _at_most(item, test)
	not _at_least(item, test)
}

_at_most(item, test) if item <= test.above

_at_least(item, test) if item >= test.below

_fails(item, test) if {
	_comparable(item, test)
	not _passes(item, test)
	not _too_close(item, test)
}

# An agent that reads numbers as doubles may take this one for a listed number, or for a bound.
_too_close(item, test) if {
	is_number(item)

	some number in object.get(test, "values", [bound | some bound in test])
	is_number(number)
	item != number
	abs(item - number) <= (abs(number) * 1.2e-16) + 1e-320
}

_comparable(item, test) if {
	is_number(item)
	not test.values
}

# With values of several types, an agent may take "7" for the 7 among them.
_comparable(item, test) if {
	not item in {json.marshal(other) | some other in test.values}

	some value in test.values
	type_name(value) == type_name(item)
}
