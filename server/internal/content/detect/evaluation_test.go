package detect

import (
	b64 "encoding/base64"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

// sample is a kind of value. Its label is the detector that a reader would expect to find it, or "" for none.
// A label says what the value is, whether or not the detector can tell.
type sample struct {
	label string
	count int
	kind  string
	make  func() string
}

func (g gen) shapes(shapes ...string) func() string {
	return func() string { return g.fill(g.pick(shapes...)) }
}

func positives(g gen) []sample {
	bare := strings.NewReplacer(" ", "", "-", "").Replace
	encoded := func(text string) string { return b64.StdEncoding.EncodeToString([]byte(text)) }
	disguised := func(value func() string) func() string { return func() string { return g.disguise(value()) } }
	return []sample{
		{"payment_card", 400, "cards", g.card},
		{"payment_card", 50, "disguised cards", disguised(g.card)},
		{"payment_card", 25, "cards with dots, line breaks or pairs of digits", func() string {
			return g.pick(inGroups(bare(g.card()), 4, "."), inGroups(bare(g.card()), 4, "\n"), inGroups(bare(g.card()), 2, " "))
		}},
		{"payment_card", 15, "cards with a typo", func() string { return g.card()[:12] + g.fill("####") }},
		{"payment_card", 10, "cards in base64", func() string { return encoded(g.card()) }},

		{"iban", 400, "IBANs", g.iban},
		{"iban", 50, "disguised IBANs", disguised(g.iban)},
		{"iban", 25, "IBANs in lower case", func() string { return strings.ToLower(g.iban()) }},
		{"iban", 25, "IBANs with a typo or a line break", func() string { i := g.iban(); return i[:11] + g.pick("\n", "0") + i[11:] }},

		{"us_ssn", 350, "SSNs", g.ssn},
		{"us_ssn", 50, "disguised SSNs", disguised(g.ssn)},
		{"us_ssn", 50, "nine digits after a label", func() string { return g.pick("SSN ", "ssn=", "social security no. ", "tax id ") + bare(g.ssn()) }},
		{"us_ssn", 50, "nine digits with no label", func() string { return bare(g.ssn()) }},

		{"email", 400, "addresses", g.email},
		{"email", 50, "disguised addresses", disguised(g.email)},
		{"email", 40, "addresses with the @ spelled out or encoded", func() string { return strings.Replace(g.email(), "@", g.pick(" at ", "[at]", "%40"), 1) }},
		{"email", 10, "addresses in Chinese or Hindi", g.shapes("用户##@例子.广告", "संपर्क##@डाटामेल.भारत")},

		{"secret", 250, "vendors' tokens", g.token},
		{"secret", 50, "JWTs", g.jwt},
		{"secret", 50, "private keys", func() string { return g.key(1 + g.IntN(25)) }},
		{"secret", 50, "disguised tokens", disguised(g.token)},
		{"secret", 50, "keys with no prefix", func() string { return g.pick(g.from(base64Std, 40), g.from(hexDigits, 32)) }},
		{"secret", 50, "passwords", func() string {
			return fmt.Sprintf(g.pick("password: %s", "postgres://app:%s@db:5432/shop"), g.from(base62, 12))
		}},
	}
}

func negatives(g gen) []sample {
	hexes := func(n int) string { return g.from(hexDigits, n) }
	return []sample{
		{"", 300, "order numbers", g.shapes("ORD-########", "###-#######-#######", "##########", "################", "PO ####-####-##")},
		{"", 300, "tracking numbers", g.shapes("1Z???###?#########", "############", "94## #### #### #### #### ##", "??#########DE", "##############")},
		{"", 300, "phone numbers", g.shapes("+1 ### ### ####", "(###) ###-####", "+49151########", "+44 20 #### ####", "0## ## ####", "+33 # ## ## ## ##")},
		{"", 300, "decimal fractions", g.shapes("0.################", "##.###############", "-#.################e-05", "#,###,###.##")},
		{"", 300, "UUIDs", func() string {
			return strings.Join([]string{hexes(8), hexes(4), "4" + hexes(3), "a" + hexes(3), hexes(12)}, "-")
		}},
		{"", 300, "timestamps", g.shapes("17###########", "17##############", "17#################", "2026-0#-1#T1#:2#:3#.######Z", "20260#1#1#2#3#")},
		{"", 300, "snowflake ids", g.shapes("1##################", "##################")},
		{"", 300, "hashes", func() string { return g.pick(hexes(32), hexes(40), "sha256:"+hexes(64), strings.ToUpper(hexes(40))) }},
		{"", 300, "base64", func() string {
			return g.pick(g.from(base64Std, 600), g.from(base64URL, 200), b64.RawURLEncoding.EncodeToString([]byte(g.fill(`{"page":###,"after":"????????"}`))))
		}},
		{"", 300, "versions, packages and files", g.shapes("v#.##.#", "react@##.#.#", "@types/node@##.#.#-beta.#", "logo@2x.png", "actions/checkout@v#", "10.#.##.###")},
		{"", 300, "lists of numbers", g.shapes("## ## ## ## ## ## ## ##", "####, ####, ####, ####", "#### #### #### ####", "### ### ###")},
		{"", 300, "part numbers, IMEIs and ISBNs", func() string {
			return g.pick(g.fill(g.pick("###-##-####", "??##-####-??", "978-#-##-######-#", "DE#########", "#####-####")), g.luhn("35#############"))
		}},
		{"", 300, "names in code", func() string {
			return g.pick("task-"+hexes(32), "risk-admin-quarterly-review", "sk-learn-pipeline-example", "npm_config_registry", "ssh-ed25519 "+g.from(base64Std, 68),
				"-----BEGIN CERTIFICATE-----\n"+g.from(base64Std, 64)+"\n-----END CERTIFICATE-----", "pk_live_"+g.from(base62, 24), "@app.route", "a[i]@b")
		}},
		{"", 50, "SSH targets", g.shapes("git@code.example.com:team/app#.git", "deploy@web#.example.net")},
		{"", 50, "placeholders for keys", func() string {
			return g.pick("sk"+"-...", "gh"+"p_"+strings.Repeat("x", 36), "<YOUR_API_KEY>", "AK"+"IA****************")
		}},
	}
}

func (g gen) context() (before, after string) {
	before, after, _ = strings.Cut(g.pick(
		"§", "Sure, it is §. Anything else?", "I found § in the record, and 3 others.", `{"id":17,"value":"§","ok":true}`, `{"note":"first line\n§\nlast line"}`,
		"| 12 | § | open |", "2026-03-01 12:00:07 INFO value=§ status=200", "17,§,EUR,249.00", "Use `§` for now", "Die Angabe lautet §, danke.", "内容は§です。", "Working§Done",
	), "§")
	return before, after
}

type score struct {
	values, found, wrong int
	missed, mistaken     map[string]int
}

func listed(counts map[string]int) string {
	var items []string
	for kind, n := range counts {
		items = append(items, fmt.Sprintf("%s (%d)", kind, n))
	}
	slices.Sort(items)
	if items == nil {
		return "none"
	}
	return strings.Join(items, "; ")
}

func TestTheManualHasThePresentPrecisionAndRecall(t *testing.T) {
	t.Parallel()
	g, set, scores := newGen(2026), selectFrom(t, nil), map[string]*score{}
	for _, name := range BuiltIn() {
		scores[name] = &score{missed: map[string]int{}, mistaken: map[string]int{}}
	}
	for _, s := range slices.Concat(positives(g), negatives(g)) {
		for range s.count {
			before, after := g.context()
			value := s.make()
			matches := set.Find([]byte(before+value+after), nil)
			start, end := len(before), len(before)+len(value)
			if s.kind == "nine digits after a label" {
				start = end - 9
			}
			if s.label == "secret" && before == "Working" { // the first letters of a prefix that follows a letter stay
				start += min(len(value)-len(strings.TrimLeft(value, "abcdefghijklmnopqrstuvwxyz")), longestLead)
			}
			for name, score := range scores {
				own := slices.DeleteFunc(slices.Clone(matches), func(m Match) bool { return m.Detector != name })
				switch {
				case name != s.label && len(own) > 0:
					score.wrong++
					score.mistaken[s.kind]++
				case name != s.label:
				case slices.ContainsFunc(own, func(m Match) bool { return m.Start <= start && end <= m.End }):
					score.values++
					score.found++
				default:
					score.values++
					score.missed[s.kind]++
				}
			}
		}
	}
	var figures, causes strings.Builder
	for _, name := range BuiltIn() {
		s := scores[name]
		fmt.Fprintf(&figures, "| `%s` | %d | %d | %d | %.3f | %.3f |\n", name, s.values, s.found, s.wrong,
			float64(s.found)/float64(s.found+s.wrong), float64(s.found)/float64(s.values))
		fmt.Fprintf(&causes, "| `%s` | %s | %s |\n", name, listed(s.missed), listed(s.mistaken))
	}
	page, err := os.ReadFile("../../../../docs/reference/detectors.md")
	for _, rows := range []string{figures.String(), causes.String()} {
		if !strings.Contains(string(page), rows) {
			t.Errorf("docs/reference/detectors.md (%v) should have these rows:\n%s", err, rows)
		}
	}
}
