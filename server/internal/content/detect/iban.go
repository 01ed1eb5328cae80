package detect

import "strings"

const longestIBAN = 34

// ibanLengths has the length of each country's IBANs, by the two letters of its code.
var ibanLengths = func() (table [26][26]int) {
	for length, countries := range map[int]string{
		15: "NO", 16: "BE", 18: "DK FI FK FO GL NL SD", 19: "MK SI", 20: "AT BA EE KZ LT LU MN XK", 21: "CH HR LI LV",
		22: "BG BH CR DE GB GE IE ME RS VA", 23: "AE GI IL IQ OM SO TL", 24: "AD CZ ES MD PK RO SA SE SK TN VG",
		25: "LY PT ST", 26: "IS TR", 27: "BI DJ FR GR IT MC MR SM", 28: "AL AZ BY CY DO GT HN HU LB NI PL SV",
		29: "BR EG PS QA UA", 30: "JO KW MU YE", 31: "MT SC", 32: "LC", 33: "RU",
	} {
		for code := range strings.FieldsSeq(countries) {
			table[code[0]-'A'][code[1]-'A'] = length
		}
	}
	return table
}()

func findIBANs(sc *scan) {
	// The check digits are easier to find than the letters before them.
	for i := sc.nextNumber(sc.from+2, 2, 2); i < len(sc.text); i = sc.nextNumber(i+1, 2, 2) {
		if letter.has(sc.text[i-1]) && !sc.decide(i-2, sc.iban(i-2)) {
			return
		}
	}
	for i := max(sc.from, len(sc.text)-2); sc.open && i < len(sc.text); i++ {
		if !sc.decide(i, sc.iban(i)) {
			return
		}
	}
}

// iban returns the end of the IBAN that starts at start, or 0. One in lower case must be a word of its own.
func (sc *scan) iban(start int) int {
	first := sc.text[start]
	letters := classes[first] & letter
	if letters == 0 || letters == lower && alnum.has(sc.at(start-1)) {
		return 0
	}
	country := &ibanLengths[(first|0x20)-'a']
	if *country == [26]int{} || !letters.has(sc.at(start+1)) {
		return 0
	}
	length := country[(sc.text[start+1]|0x20)-'a']
	if length == 0 || sc.runUpTo(start+2, digit, 2) != start+4 {
		return 0
	}
	end, remainder := start+4, 0
	for count := 4; count < length; count++ {
		if separator.has(sc.at(end)) && (letters == upper || count%4 == 0) {
			end++
		}
		if !(letters | digit).has(sc.at(end)) {
			return 0
		}
		remainder = mod97(remainder, sc.text[end])
		end++
	}
	for _, b := range sc.text[start : start+4] {
		remainder = mod97(remainder, b)
	}
	if remainder != 1 || (digit | letters&lower).has(sc.at(end)) {
		return 0
	}
	if allHex(sc.text[start:end]) && classesIn(sc.text[start+2:end]) != digit && sc.embedded(start, end, hex, 8) {
		return 0
	}
	return end
}

// mod97 appends a digit, or a letter as 10 to 35, to a number that is kept modulo 97.
func mod97(remainder int, b byte) int {
	if digit.has(b) {
		return (remainder*10 + int(b-'0')) % 97
	}
	return (remainder*100 + int((b|0x20)-'a') + 10) % 97
}

func allHex(text []byte) bool {
	for _, b := range text {
		if !hex.has(b) {
			return false
		}
	}
	return true
}
