package detect

import (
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
	text, settled, matches := set.Continue(tail, own, end)
	for i, m := range matches {
		if m.Start >= m.End || m.End > settled || i > 0 && m.Start < matches[i-1].Start {
			t.Fatalf("matches %v in %q, of which %d bytes are settled", matches, want, settled)
		}
	}
	released := mask(text[:settled], matches)
	if string(text) != want {
		t.Fatalf("text is %q, want %q", text, want)
	}
	clear(own)
	if string(tail.Held) != want[settled:] || tail.Size() > MaxHeld || end != More && tail.Size() > 0 {
		t.Fatalf("holds %q of %q, of which %d bytes are settled", tail.Held, want, settled)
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
	const rounds = 1200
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
