package detect

// issuer is a range of the first four digits of card numbers, with a bit set for each length that it issues.
type issuer struct {
	low, high int
	lengths   uint32
}

const (
	shortestCard = 13
	// groupDigits is how many digits are written together in a usual card number, which has four such groups.
	groupDigits = 4
	// hashMargin is how many more hex digits around a number make it part of a hash or a UUID.
	hashMargin = 12

	// maxJoined is how many cards are found with nothing between them, as when each was a part of its own.
	maxJoined = 4

	usual = 1<<16 | 1<<19
)

var issuers = [...]issuer{
	{2200, 2204, usual},         // Mir
	{2221, 2720, 1 << 16},       // Mastercard
	{3000, 3059, 1<<14 | 1<<16}, // Diners Club
	{3400, 3499, 1 << 15},       // American Express
	{3528, 3589, usual},         // JCB
	{3600, 3699, 1<<14 | 1<<16}, // Diners Club
	{3700, 3799, 1 << 15},       // American Express
	{3800, 3999, 1<<14 | 1<<16}, // Diners Club
	{4000, 4999, 1<<13 | usual}, // Visa
	{5018, 5020, usual},         // Maestro, Dankort
	{5038, 5038, usual},         // Maestro
	{5060, 5089, usual},         // Verve, Elo, RuPay
	{5100, 5599, 1 << 16},       // Mastercard
	{5893, 5893, usual},         // Maestro
	{6011, 6011, usual},         // Discover
	{6060, 6089, 1 << 16},       // RuPay, Hipercard
	{6200, 6299, usual | 3<<17}, // UnionPay
	{6304, 6304, usual},         // Maestro
	{6362, 6363, 1 << 16},       // Elo
	{6440, 6599, usual},         // Discover
	{6759, 6763, usual},         // Maestro
}

// cardLengths returns the lengths of the cards whose first four digits lie from low to high.
func cardLengths(low, high int) (lengths uint32) {
	for _, is := range &issuers {
		if is.low <= high && low <= is.high {
			lengths |= is.lengths
		}
	}
	return lengths
}

func findCards(sc *scan) {
	if digit.has(sc.at(sc.from-1)) && !sc.cardAfterDigits(sc.from) {
		return
	}
	for i := sc.from; ; i++ {
		if i = sc.nextNumber(i, shortestCard, shortestCard+3); i == len(sc.text) || !sc.decide(i, sc.card(i, i, maxJoined)) || !sc.cardAfterDigits(i+1) {
			return
		}
	}
}

// cardAfterDigits decides on a card whose first group ends the run of digits that goes on at from, as when
// "Step 1" is followed by a message that begins with a card. Only its groups tell it from a longer number.
func (sc *scan) cardAfterDigits(from int) bool {
	end := from
	for end < len(sc.text) && digit.has(sc.text[end]) {
		end++
	}
	for start := max(from, end-groupDigits); start < end; start++ {
		if start > end-groupDigits && end < len(sc.text) {
			break
		}
		found := 0
		if sc.issuerAt(start) != 0 && separator.has(sc.at(start+groupDigits)) {
			found = sc.card(start, start, 1)
		}
		if !sc.decide(start, found) {
			return false
		}
	}
	return true
}

// card returns the end of the longest card number at start, or of at most `most` that touch, or 0. The first of them is at first.
func (sc *scan) card(first, start, most int) (end int) {
	lengths := sc.issuerAt(start)
	if lengths == 0 {
		return 0
	}
	// The check digit is last, so which digits are doubled depends on the length. Both sums are kept.
	var sums [2]int
	count, around := 0, hex
	for i := start; ; i++ {
		group := i
		for ; digit.has(sc.at(i)); i++ {
			if most > 1 && lengths>>count&1 != 0 && sums[count%2]%10 == 0 && i > group && !sc.otherNumber(first, count, group == start) {
				end = max(end, sc.card(first, i, most-1))
			}
			if count == 4*groupDigits && i-group == groupDigits && i-start == count+3 && // digits follow its four groups
				lengths>>count&1 != 0 && sums[0]%10 == 0 && !sc.embedded(first, i, around, hashMargin) {
				end = max(end, i)
			}
			if count++; lengths>>count == 0 {
				return end
			}
			d := int(sc.text[i] - '0')
			sums[count%2] += d
			sums[1-count%2] += 2*d - d/5*9
		}
		if i > group && lengths>>count&1 != 0 && sums[count%2]%10 == 0 &&
			(start > first || !sc.otherNumber(start, count, group == start)) && !sc.embedded(first, i, around, hashMargin) {
			end = max(end, i)
		}
		// Only the last group may be short. Otherwise any list of small numbers would hold a card.
		if i-group < 4 || lengths>>(count+1) == 0 || !separator.has(sc.at(i)) {
			return end
		}
		if sc.text[i] == '-' {
			around |= dash
		} else {
			around = 0
		}
	}
}

// issuerAt returns the lengths that a card number at start may have.
func (sc *scan) issuerAt(start int) uint32 {
	prefix, width := 0, 10000
	for i := start; width > 1; i++ {
		if i == len(sc.text) && cardLengths(prefix, prefix+width-1) == 0 || !digit.has(sc.at(i)) {
			return 0
		}
		width /= 10
		prefix += width * int(sc.text[i]-'0')
	}
	return cardLengths(prefix, prefix)
}

// otherNumber reports whether what precedes some digits makes them a decimal fraction or a phone number.
func (sc *scan) otherNumber(start, count int, unbroken bool) bool {
	const longestPhone = 15
	before := sc.at(start - 1)
	return unbroken && before == '.' && digit.has(sc.at(start-2)) ||
		before == '+' && count <= longestPhone && !alnum.has(sc.at(start-2))
}
