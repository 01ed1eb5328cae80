package sentinel.block_test

import data.sentinel.block

test_a_block_denies_and_says_what_it_names if {
	denial := block.denial with input as {"caller": {"blocked": ["key", "user"]}}

	denial == {"decided_by": "block", "reason": "blocked", "detail": "a block names the key and the user"}
}

test_without_a_block_there_is_no_denial if {
	not block.denial with input as {"caller": {"blocked": []}}
}
