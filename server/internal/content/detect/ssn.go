package detect

import "bytes"

func findSSNs(sc *scan) {
	for i := sc.from; ; i++ {
		if i = sc.nextNumber(i, 9, len("123-45-6789")); i == len(sc.text) || !sc.decide(i, sc.ssn(i)) {
			return
		}
	}
}

// ssn returns the end of the US Social Security number that starts at start, or 0.
func (sc *scan) ssn(start int) int {
	if sc.text[start] == '9' || sc.runUpTo(start, digit, 3) != start+3 || sc.has(start, "000") || sc.has(start, "666") {
		return 0
	}
	between, gap := sc.at(start+3), 1
	switch {
	case digit.has(between) && sc.labelledSSN(start):
		gap = 0
	case !separator.has(between):
		return 0
	}
	group := start + 3 + gap
	if sc.runUpTo(group, digit, 2) != group+2 || sc.has(group, "00") || gap == 1 && !separator.has(sc.at(group+2)) {
		return 0
	}
	serial := group + 2 + gap
	end := serial + 4
	if sc.runUpTo(serial, digit, 5) != end || sc.has(serial, "0000") {
		return 0
	}
	// More groups of digits make it a part number or the like.
	if between == '-' && (sc.at(start-1) == '-' && digit.has(sc.at(start-2)) || sc.at(end) == '-' && digit.has(sc.at(end+1))) {
		return 0
	}
	return end
}

// labelledSSN reports whether the words before start name an SSN. Nine bare digits alone could be anything.
func (sc *scan) labelledSSN(start int) bool {
	var buffer [lookBehind]byte
	from := start
	for from > max(0, start-lookBehind) && !digit.has(sc.text[from-1]) {
		from--
	}
	before := buffer[:start-from]
	for i, b := range sc.text[from:start] {
		before[i] = ' '
		if letter.has(b) {
			before[i] = b | 0x20
		}
	}
	if bytes.Contains(before, []byte("social security")) {
		return true
	}
	// Words such as "classname" have these letters too.
	i := bytes.LastIndex(before, []byte("ssn"))
	return i >= 0 && (i+3 == len(before) || before[i+3] == ' ')
}
