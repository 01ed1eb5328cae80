package detect

import (
	"cmp"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// ownDetectors have every kind of assertion, alternatives of which one is a prefix of another, and words that overlap.
func ownDetectors() []Definition {
	return []Definition{
		{Name: "ticket", Pattern: `\bTK-\d{3,6}\b`},
		{Name: "edges", Pattern: `^go|(?m:^#\w{1,3}$)|end$|ab|abcd|x\By`},
		{Name: "lazy", Pattern: `(?i)<.{1,9}?>|é{2,3}`},
		{Name: "names", Words: []string{"Falcon", "falcon heavy", "heavy water", "c++", ".net", "机密", "密码", "Ünal"}},
	}
}

func selectFrom(t testing.TB, custom []Definition, names ...string) *Set {
	t.Helper()
	catalog, err := NewCatalog(custom)
	if err != nil {
		t.Fatal(err)
	}
	if names == nil {
		names = catalog.Names()
	}
	return catalog.Select(names)
}

// mask gives overlapping matches one mask, named after the first.
func mask(text []byte, matches []Match) string {
	var out strings.Builder
	done := 0
	for _, m := range matches {
		if m.Start >= done {
			out.Write(text[done:m.Start])
			if !m.Continued {
				out.WriteString("[" + m.Detector + "]")
			}
		}
		done = max(done, m.End)
	}
	return out.String() + string(text[done:])
}

func maskWhole(set *Set, text string) string { return mask([]byte(text), set.Find([]byte(text), nil)) }

// feed gives a chunk to a tail, checks what Continue promises, and returns what is released.
func feed(t testing.TB, set *Set, tail *Tail, chunk string, end End) string {
	t.Helper()
	want, own := string(tail.Held)+chunk, []byte(chunk)
	text, decided, matches := set.Continue(tail, own, end)
	for i, m := range matches {
		if m.Start >= m.End || m.End > decided || i > 0 && m.Start < matches[i-1].Start {
			t.Fatalf("matches %v in %q, of which %d bytes are decided", matches, want, decided)
		}
	}
	released := mask(text[:decided], matches)
	if string(text) != want {
		t.Fatalf("text is %q, want %q", text, want)
	}
	clear(own)
	if string(tail.Held) != want[decided:] || tail.Size() > MaxHeld || end != More && tail.Size() > 0 {
		t.Fatalf("holds %q of %q, of which %d bytes are decided", tail.Held, want, decided)
	}
	return released
}

// maskCut masks a text in pieces. With stored, the tail passes through JSON after each.
func maskCut(t testing.TB, set *Set, tail Tail, text string, cuts []int, stored bool) string {
	t.Helper()
	var out strings.Builder
	from := 0
	for _, cut := range cuts {
		out.WriteString(feed(t, set, &tail, text[from:cut], More))
		from = cut
		if stored {
			encoded, err := json.Marshal(tail)
			if tail = (Tail{}); err != nil || json.Unmarshal(encoded, &tail) != nil {
				t.Fatalf("the tail does not survive JSON: %s, %v", encoded, err)
			}
		}
	}
	return out.String() + feed(t, set, &tail, text[from:], Clean)
}

func every(step, length int) (cuts []int) {
	for cut := step; cut < length; cut += step {
		cuts = append(cuts, cut)
	}
	return cuts
}

// jumble glues values, parts of values and awkward characters together.
func jumble(g gen) string {
	var text string
	for range 1 + g.IntN(6) {
		var piece string
		switch g.IntN(12) {
		case 0:
			piece = g.card()
		case 1:
			piece = g.iban()
		case 2:
			piece = g.pick(g.ssn(), g.email())
		case 3:
			piece = g.token()
		case 4:
			piece = g.pick(g.jwt(), g.key(1), g.from(hexDigits, 14), g.from(digits, 4)+" ")
		case 5, 6, 7:
			piece = g.pick("TK-1234", "go", "\n#ab\n", "end", "abcd", "abc", "xy", "<a>b>", "ééé", "falcon", "Falcon \n heavy water", "c++", ".net", "机密码", "üNAL", "SSN: 123456789")
		default:
			piece = g.pick(" ", " ", ".", "-", "0.", "+", "@", "\n", `\n`, `\`, `\\`, `\u00`, `\ud83d`, `\ud83d\ude00`, "\u200b", "\xe2\x80", "\xff", "\x00", "Done", "7", "の", "e", "sk-")
		}
		switch g.IntN(8) {
		case 0:
			piece = piece[:g.IntN(len(piece)+1)]
		case 1:
			piece = piece[g.IntN(len(piece)):]
		case 2:
			piece = g.disguise(piece)
		}
		text += piece
	}
	return text
}

func TestMasksAreTheSameHoweverATextIsCut(t *testing.T) {
	t.Parallel()
	catalog, err := NewCatalog(ownDetectors())
	if err != nil {
		t.Fatal(err)
	}
	g, masked := newGen(1), 0
	const rounds = 500
	for round := range rounds {
		names := slices.DeleteFunc(slices.Clone(catalog.Names()), func(string) bool { return round%2 == 0 && g.IntN(2) == 0 })
		set, text, start := catalog.Select(names), jumble(g), Tail{}
		want := maskWhole(set, text)
		if round%5 == 0 {
			start = Resumed()
			want = maskCut(t, set, start, text, nil, false)
		}
		if want != text {
			masked++
		}
		check := func(cuts []int, stored bool) {
			if got := maskCut(t, set, start, text, cuts, stored); got != want {
				t.Fatalf("%v, resumed %v: %q cut at %v\n got %q\nwant %q", names, start.Resumed, text, cuts, got, want)
			}
		}
		for cut := range len(text) + 1 {
			check([]int{cut}, false)
		}
		check(every(1, len(text)), false)
		check(slices.DeleteFunc(every(1, len(text)), func(int) bool { return g.IntN(6) > 0 }), true)
	}
	if masked < rounds/3 {
		t.Errorf("only %d of %d texts had a match", masked, rounds)
	}
}

func FuzzContinue(f *testing.F) {
	g := newGen(2)
	for range 40 {
		f.Add(jumble(g), g.Uint64())
	}
	set := selectFrom(f, ownDetectors())
	f.Fuzz(func(t *testing.T, text string, seed uint64) {
		text = text[:min(len(text), MaxHeld)]
		random := rand.New(rand.NewPCG(seed, 0))
		cuts := slices.DeleteFunc(every(1, len(text)), func(int) bool { return random.Uint64N(1+seed%8) > 0 })
		if got, want := maskCut(t, set, Tail{}, text, cuts, false), maskWhole(set, text); got != want {
			t.Fatalf("%q cut at %v\n got %q\nwant %q", text, cuts, got, want)
		}
		tail := Resumed()
		feed(t, set, &tail, text, Broken)
	})
}

func TestOnlyWhatCouldBecomeAMatchIsHeld(t *testing.T) {
	own := append(ownDetectors(), Definition{Name: "endless", Pattern: `id=\w+ \w`})
	for _, c := range []struct{ names, text, held string }{
		{"payment_card iban us_ssn email secret ticket names", "hello world. ", ""},
		{"payment_card", "hello", ""},
		{"payment_card", "in 2010", ""},
		{"payment_card", "call 0", ""},
		{"payment_card", "pay 4111 11", "4111 11"},
		{"payment_card", "pay 41 ", ""},
		{"payment_card", "pay " + visa + ".", ""},
		{"payment_card", `pay \u00`, `\u00`},
		{"payment_card", "pay \xef\xbc", "\xef\xbc"},
		{"iban", "to DE", "DE"},
		{"iban", "made", ""},
		{"us_ssn", "is 123-4", "123-4"},
		{"us_ssn", "is 1234", ""},
		{"email", "hello world", "world"},
		{"secret", "hello world!", ""},
		{"secret", "see gh", "gh"},
		{"ticket", "see TK-123456", "TK-123456"},
		{"ticket", "see ATK-1", ""},
		{"edges", "the end", "end"},
		{"edges", "a g", ""},
		{"edges", "abc", ""},
		{"names", "a falcon ", "falcon "},
		{"names", "a gyrfal", ""},
		{"names", "in c++", ""},
		{"endless", "id=4", ""},
		{"endless payment_card", "so id=x 4", "id=x 4"},
	} {
		var tail Tail
		if feed(t, selectFrom(t, own, strings.Fields(c.names)...), &tail, c.text, More); string(tail.Held) != c.held {
			t.Errorf("%s holds %q of %q, want %q", c.names, tail.Held, c.text, c.held)
		}
	}
}

func TestABrokenTextCountsItsTailAsFound(t *testing.T) {
	set := selectFrom(t, nil)
	for text, want := range map[string]string{
		"pay 4111 1111 1": "pay [payment_card]", "write to ana@exa": "write to [email]", "all done. ": "all done. ",
		visa + " to DE89 37\xe2\x80": "[payment_card] to [iban]", `so \u003`: "so [payment_card]",
	} {
		var tail Tail
		if got := feed(t, set, &tail, text, More) + feed(t, set, &tail, "", Broken); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
	// A rule that denies cards must not lose one to a rule that masks addresses.
	_, _, matches := set.Continue(&Tail{}, []byte("x"+visa+"x"), Broken)
	if want := []Match{{Detector: "email", End: 18}, {Detector: "payment_card", Start: 1, End: 17}}; !slices.Equal(matches, want) {
		t.Errorf("got %v, want %v", matches, want)
	}
}

func TestAValueLongerThanTheBoundHasOneMask(t *testing.T) {
	t.Parallel()
	g, set := newGen(6), selectFrom(t, nil)
	flood := strings.Repeat("\u200b", MaxHeld)
	for value, want := range map[string]string{
		g.key(600): "[secret]", g.key(253): "[secret]", "gh" + "p_" + g.from(base62, 3*MaxHeld): "[secret]",
		"eyJ" + g.from(base62, 20) + ".eyJ" + g.from(base64URL, 2*MaxHeld) + "." + g.from(base64URL, 43): "[secret]",
		"4111 1" + flood + "111 1111 1111": "[payment_card]", "ana@" + flood + "example.com": "[email]",
	} {
		text := "Here: " + value + " and more."
		if got := maskWhole(set, text); got != "Here: "+want+" and more." {
			t.Errorf("%.30q whole: got %.80q", value, got)
		}
		for _, step := range []int{97, 1000, MaxHeld + 7, MaxHeld + 100} {
			if got := maskCut(t, set, Tail{}, text, every(step, len(text)), step > 100); got != "Here: "+want+" and more." {
				t.Errorf("%.30q in chunks of %d: got %.80q", value, step, got)
			}
		}
	}
}

func TestALongTailIsNotSearchedForEachByte(t *testing.T) {
	t.Parallel()
	var tail Tail
	set, key := selectFrom(t, nil), newGen(7).key(100)
	for i := range len(key) - 1 {
		set.Continue(&tail, []byte{key[i]}, More)
	}
	if tail.Size() != len(key)-1 || tail.Searched > 2*freeRescans {
		t.Errorf("holds %d of %d bytes, and has searched %d", tail.Size(), len(key), tail.Searched)
	}
}

func TestAResumedTextHidesWhatMayBeTheRestOfAValue(t *testing.T) {
	g := newGen(8)
	key := inGroups(g.from(base64Std, 200), 64, "\n") + "\n-----END PRIVATE" + " KEY-----"
	for _, c := range []struct{ names, text, want string }{
		{"payment_card", "11 1111 1111, thanks", "[payment_card], thanks"},
		{"payment_card", " 1111 1111 Done", "[payment_card] Done"},
		{"payment_card", "1111 is the end", ""},
		{"payment_card", "x9Yz81kQ and 123456", ""},
		{"us_ssn", "-45-6789.", "[us_ssn]."},
		{"iban", "ST 1234 5698 7654 32 Done", "[iban] Done"},
		{"email", "na@example.com. Bye", "[email]. Bye"},
		{"email", "@exam", "[email]"},
		{"secret", "x9Yz81kQ. Bye", "[secret]. Bye"},
		{"secret", g.from(letters, 30) + " ok", "[secret] ok"},
		{"secret", key[62:] + " Bye", "[secret] Bye"},
		{"secret", key[64:] + " Bye", "[secret] Bye"},
		{"secret", key[197:] + " Bye", "[secret] Bye"},
		{"ticket", "-123456 is open", "[ticket] is open"},
		{"payment_card iban us_ssn email secret ticket names", "Understood.\nThe 2nd step is next", ""},
		{"payment_card iban us_ssn email secret ticket names", "42 items", ""},
	} {
		set := selectFrom(t, ownDetectors(), strings.Fields(c.names)...)
		for _, step := range []int{1, len(c.text)} {
			if got := maskCut(t, set, Resumed(), c.text, every(step, len(c.text)), true); got != cmp.Or(c.want, c.text) {
				t.Errorf("%s: %q in chunks of %d: got %q", c.names, c.text, step, got)
			}
		}
	}
}

func TestAnotherSetMayContinueATail(t *testing.T) {
	for next, want := range map[*Set]string{nil: "pay " + visaSpaced, selectFrom(t, nil, "iban"): "pay " + visaSpaced, selectFrom(t, nil): "pay [payment_card]"} {
		var tail Tail
		first := feed(t, selectFrom(t, nil, "payment_card"), &tail, "pay "+visaSpaced[:7], More)
		if got := first + feed(t, next, &tail, visaSpaced[7:], Clean); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
