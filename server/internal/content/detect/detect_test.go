package detect

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Published test numbers, which belong to nobody.
const (
	visa       = "4111111111111111"
	visaSpaced = "4111 1111 1111 1111"
	germanIBAN = "DE89370400440532013000"
)

// wantMasks takes each text with what it becomes, or "" if it stays as it is.
func wantMasks(t *testing.T, set *Set, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		if want == "" {
			want = text
		}
		if got := maskWhole(set, text); got != want {
			t.Errorf("%q\n got %q\nwant %q", text, got, want)
		}
		if got := maskCut(t, set, Tail{}, text, every(1, len(text)), false); got != want {
			t.Errorf("%q, a byte at a time\n got %q\nwant %q", text, got, want)
		}
	}
}

func TestPaymentCards(t *testing.T) {
	wantMasks(t, selectFrom(t, nil, "payment_card"), map[string]string{
		"Working" + visa + "Done":             "Working[payment_card]Done",
		"卡号" + visa + "。":                     "卡号[payment_card]。",
		"qty 2 " + visaSpaced + " 12/25":      "qty 2 [payment_card] 12/25",
		visaSpaced + " 5555-5555-5555-4444":   "[payment_card] [payment_card]",
		visa + "," + visa:                     "[payment_card],[payment_card]",
		visa + "378282246310005":              "[payment_card]",
		"3782 822463 10005, 3056 930902 5904": "[payment_card], [payment_card]",
		"4222222222222":                       "[payment_card]",
		visa + ".0":                           "[payment_card].0",
		"pay+" + visa:                         "pay+[payment_card]",

		"4111111111111112": "", "1111111111111117": "", "411111111111116": "", // check digit, issuer, length
		"0." + visa: "", "7" + visa: "", visa + "7": "", "+4222222222222": "", "41 11 11 11 11 11 11 11": "",
		"9f86d081" + "a" + visa + "bc34ef0": "", "550e8400-4111-1111-1111-1111abcdef01": "",
	})
}

func TestIBANs(t *testing.T) {
	wantMasks(t, selectFrom(t, nil, "iban"), map[string]string{
		"to" + germanIBAN + "Done":            "to[iban]Done",
		germanIBAN + germanIBAN:               "[iban][iban]",
		"GB82 WEST 1234 5698 7654 32 AT ONCE": "[iban] AT ONCE",
		"gb82 west 1234 5698 7654 32.":        "[iban].",
		"NO93 8601 1117 947":                  "[iban]",

		"DE88370400440532013000": "", "DE8937040044053201300": "", germanIBAN + "1": "", "US89370400440532013000": "",
		"ab" + strings.ToLower(germanIBAN): "",
	})
}

func TestSSNs(t *testing.T) {
	wantMasks(t, selectFrom(t, nil, "us_ssn"), map[string]string{
		"is123-45-6789Done": "is[us_ssn]Done", "123 45 6789.": "[us_ssn].", `{"ssn":"123456789"}`: `{"ssn":"[us_ssn]"}`,
		"Social Security number: 123456789": "Social Security number: [us_ssn]",

		"123456789": "", "className 123456789": "", "000-45-6789": "", "666-45-6789": "", "923-45-6789": "", "123-00-6789": "",
		"123-45-0000": "", "1123-45-6789": "", "123-45-67890": "", "7-123-45-6789": "", "123-45-6789-1": "", "123-456-7890": "",
	})
}

func TestEmails(t *testing.T) {
	wantMasks(t, selectFrom(t, nil, "email"), map[string]string{
		"Ask 'o'brien+eu@mail.example.co.uk'.": "Ask '[email]'.", "<josé@bücher.example>": "<[email]>", "请联系li@example.cn谢谢": "请联系[email]谢谢",
		"...a@163.example, b@example.xn--p1ai": "...[email], [email]",

		"react@18.2.0": "", "pkg@1.2.3-rc.final": "", "logo@2x.png": "", "root@localhost": "", "@example.com": "", "a@b.c": "",
	})
}

func TestSecrets(t *testing.T) {
	g := newGen(3)
	begin, end := "-----BEGIN RSA PRIVATE"+" KEY-----", "-----END RSA PRIVATE"+" KEY-----"
	line, github := g.from(base64Std, 64), "gh"+"p_"+g.from(base62, 36)
	cases := map[string]string{
		"Your key isAK" + "IA" + g.from(capitals, 16) + "Done": "Your key is[secret]Done",
		"keysk" + "-ant-api03-" + g.from(base64URL, 95) + ".":  "keysk[secret].",
		github + github:                     "[secret][secret]",
		"Bearer " + g.jwt() + ". Next":      "Bearer [secret]. Next",
		begin + "\n" + line + "\nand so on": "[secret]\nand so on",
		begin + "\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC," + g.from(hexDigits, 32) + "\n\n" + line + "\nAb\n" + end + "Done": "[secret]Done",
		`"` + begin + `\\n` + line + `\\n` + end + `"`: `"[secret]"`,

		"It starts with " + begin + " and then has many lines.":              "",
		"-----BEGIN PUBLIC KEY-----\n" + line + "\n-----END PUBLIC KEY-----": "",
		"task-" + g.from(hexDigits, 32):                                      "",
		"risk-admin-review-of-the-third-quarter-of-the-year":                 "",
		"ASIAPACIFICHEADQUARTERS":                                            "",
		"eyJ" + g.from(base62, 40) + ". Next":                                "",
	}
	for range 10 {
		cases["("+g.key(3)+")"] = "([secret])"
	}
	for _, f := range formats() {
		var alphabet []byte
		for b := range byte(128) {
			if f.body.has(b) {
				alphabet = append(alphabet, b)
			}
		}
		body := strings.Map(func(r rune) rune {
			if f.body.has(byte(r)) {
				return r
			}
			return '7'
		}, "Aa7.") + g.from(string(alphabet), f.least-4)
		cases["("+f.prefix+body+")"] = "([secret])"
		cases["("+f.prefix+body[:10]+")"] = ""
	}
	wantMasks(t, selectFrom(t, nil, "secret"), cases)
}

func TestEachClassOfTokenHasItsOwnCachedRun(t *testing.T) {
	bodies := map[class]bool{}
	for _, f := range formats() {
		bodies[f.body] = true
	}
	if len(bodies) > len(runCache{}) {
		t.Errorf("%d classes share %d places, so a text can make the search quadratic", len(bodies), len(runCache{}))
	}
}

func TestDisguisesAreSeenThrough(t *testing.T) {
	own := []Definition{{Name: "ticket", Pattern: `\bＴK–[０-９]{3}\b`}, {Name: "names", Words: []string{"Ｆal\u200bcon"}}}
	wantMasks(t, selectFrom(t, own), map[string]string{
		"\u200b41\u200d11\u00ad1111\ufeff1111\U000e00201111\u200b": "\u200b[payment_card]\u200b",
		"４１１１\u3000１１１１\u00a0１１１１\u2011１１１１!":                      "[payment_card]!",
		`{"n":"\u0034111\u200b11111111111\ud835\udfcf"}`:           `{"n":"[payment_card]"}`,
		`to:\nana＠example.com\n`:                                   `to:\n[email]\n`,
		`a\nTK-1` + "\u200b" + `23\tfalcon\/`:                      `a\n[ticket]\t[names]\/`,
		"\xff\xe2\x80" + visa + "\xc3":                             "\xff\xe2\x80[payment_card]\xc3",
		`\u00 \ud83d\ \`:                                           "",
	})
}

func TestWords(t *testing.T) {
	wantMasks(t, selectFrom(t, ownDetectors(), "names"), map[string]string{
		"FALCON's wing": "[names]'s wing", "falcon \n heavy water!": "[names]!", "a falcon heavyweight": "a [names] heavyweight",
		"c++17, asp.net": "[names]17, asp[names]", "是机密码的falcon了": "是[names]的[names]了", "ÜNAL": "[names]",

		"falconry": "", "gyrfalcon": "", "falcon9": "", "éfalcon": "", ".network": "", "heavy": "",
	})
	g := newGen(4)
	many := make([]string, 30_000)
	for i := range many {
		many[i] = g.from(letters, 9)
	}
	longest := strings.Repeat("a.", maxWordLength/2)
	wantMasks(t, selectFrom(t, []Definition{{Name: "many", Words: append(many, longest)}}, "many"), map[string]string{
		many[0] + " x" + many[1] + " " + many[29_999]: "[many] x" + many[1] + " [many]", "(" + longest + ")": "([many])",
	})
}

func randomPattern(g gen, depth int) string {
	if depth == 0 {
		return g.pick("a", "b", "a", "é", ".", "[ab]", "[^a]", " ", `\b`, `\B`, "^", "$", "(?m:^)", "(?m:$)", "(?i:A)")
	}
	left, right := randomPattern(g, depth-1), randomPattern(g, g.IntN(depth))
	return g.pick(left+right, left+right, "(?:"+left+"|"+right+")", "("+left+")"+g.pick("*", "+", "?", "*?", "+?", "??", "{2}", "{1,3}", "{0,2}?")+right)
}

func TestPatternsFindWhatRegexpFinds(t *testing.T) {
	t.Parallel()
	g := newGen(5)
	for tried := 0; tried < 500; {
		own := Definition{Name: "own", Pattern: randomPattern(g, 1+g.IntN(4))}
		if own.Check() != nil {
			continue
		}
		tried++
		set, reference, bounded := selectFrom(t, []Definition{own}, "own"), regexp.MustCompile(own.Pattern), !own.Unbounded()
		for range 20 {
			text := strings.ReplaceAll(g.from("aaabb \ne", g.IntN(14)), "e", "é")
			var want []Match
			for _, at := range reference.FindAllStringIndex(text, -1) {
				want = append(want, Match{Detector: "own", Start: at[0], End: at[1]})
			}
			if got := set.Find([]byte(text), nil); !slices.Equal(got, want) {
				t.Fatalf("%s in %q: got %v, want %v", own.Pattern, text, got, want)
			}
			if got := maskCut(t, set, Tail{}, text, every(1, len(text)), false); bounded && got != mask([]byte(text), want) {
				t.Fatalf("%s in %q, a byte at a time: got %q, want %v", own.Pattern, text, got, want)
			}
		}
	}
}

func TestBadDefinitionsAreRefused(t *testing.T) {
	for _, c := range []struct {
		Definition
		want string
	}{
		{Definition{"", "a", nil}, "lower-case letter"},
		{Definition{"a]b", "a", nil}, "lower-case letter"},
		{Definition{strings.Repeat("a", 65), "a", nil}, "at most 64"},
		{Definition{"email", "a", nil}, "built-in"},
		{Definition{"unreadable_file", "a", nil}, "built-in"},
		{Definition{"own", "", nil}, "needs a pattern"},
		{Definition{"own", "a", []string{"a"}}, "not both"},
		{Definition{"own", "a(?=b)", nil}, "RE2"},
		{Definition{"own", `\d*`, nil}, "empty string"},
		{Definition{"own", `a|\b`, nil}, "empty string"},
		{Definition{"own", "\u200b", nil}, "empty string"},
		{Definition{"own", strings.Repeat(".{1000}", 5), nil}, "too large"},
		{Definition{"own", "", []string{"a", " \u200b"}}, "word 2 is empty"},
		{Definition{"own", "", []string{strings.Repeat("a", maxWordLength+1)}}, "word 1 has 121 characters"},
		{Definition{"own", "", make([]string, maxWords+1)}, "split it"},
	} {
		_, err := NewCatalog([]Definition{c.Definition})
		if !strings.Contains(fmt.Sprint(c.Check()), c.want) || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s %.20q: got %v, want %q", c.Name, c.Pattern, err, c.want)
		}
	}
	if _, err := NewCatalog([]Definition{{"own", "a", nil}, {"own", "b", nil}}); !strings.Contains(fmt.Sprint(err), "twice") {
		t.Errorf("a repeated name: %v", err)
	}
}

func TestFindAppendsOverlappingMatchesInOrder(t *testing.T) {
	earlier := Match{Detector: "earlier", Start: 7, End: 9}
	got := selectFrom(t, nil, "email", "absent", "payment_card").Find([]byte(visa+"@example.com 123-45-6789"), []Match{earlier})
	if want := []Match{earlier, {Detector: "payment_card", End: 16}, {Detector: "email", End: 28}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if none := selectFrom(t, nil, "absent"); none != nil || none.Find([]byte(visa), nil) != nil {
		t.Error("a set of no detectors is not nil")
	}
}
