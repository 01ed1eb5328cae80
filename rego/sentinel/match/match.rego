# METADATA
# description: Functions for the compiled YAML rules. None of them reads the input.
package sentinel.match

# METADATA
# description: Lowers A to Z only. Unicode folding would let the Kelvin sign pass for a k.
lower_ascii(text) := text if {
	lower(text) == text
} else := strings.replace_n(
	{
		"A": "a", "B": "b", "C": "c", "D": "d", "E": "e", "F": "f", "G": "g", "H": "h", "I": "i",
		"J": "j", "K": "k", "L": "l", "M": "m", "N": "n", "O": "o", "P": "p", "Q": "q", "R": "r",
		"S": "s", "T": "t", "U": "u", "V": "v", "W": "w", "X": "x", "Y": "y", "Z": "z",
	},
	text,
)

# METADATA
# description: The elements of a claim that is a list, or else the claim alone.
# scope: document
elements(claim) := claim if is_array(claim)

elements(claim) := [claim] if not is_array(claim)

# METADATA
# description: Some line of a header matches the regular expression.
any_line(lines, expression) if {
	some line in lines
	regex.match(expression, line)
}

# METADATA
# description: A header has lines, and they all match the regular expression.
every_line(lines, expression) if {
	count(lines) > 0

	every line in lines {
		regex.match(expression, line)
	}
}

# METADATA
# description: 'How the header lines start ("user-agent: Old*"), at the lengths that rules ask about for each header.'
header_prefixes(header_lines, lengths) := {concat("", [name, ": ", substring(line, 0, length), "*"]) |
	some name, lines in header_lines
	some length in lengths[name]
	some line in lines
}

# METADATA
# description: 'The same for how they end ("user-agent: *bot").'
header_suffixes(header_lines, lengths) := {concat("", [name, ": *", substring(line, start, -1)]) |
	some name, lines in header_lines
	some length in lengths[name]
	some line in lines
	start := max([0, count(line) - length])
}
