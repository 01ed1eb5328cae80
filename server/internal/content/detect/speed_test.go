package detect

import (
	"fmt"
	"strings"
	"testing"
)

const prose = "Thanks for waiting. Order 48213 shipped on 2026-03-01 and should arrive within 3 to 5 business days. " +
	"They asked whether the risk assessment might change the total of $1,249.50, which it does not. "

func repeated(unit string, size int) []byte {
	return []byte(strings.Repeat(unit, size/len(unit)+1)[:size])
}

// awkward has texts that make a naive search quadratic.
func awkward() map[string]string {
	return map[string]string{
		"digits": "4", "groups": "4444 ", "cards": visa, "ats": "@", "addresses": "a@a.", "jwts": "eyJ", "segments": "eyJaaaaaaaaaaaaaaa.",
		"begins": "-----BEGIN PRIVATE" + " KEY-----\n", "dashes": "-", "tokens": "sk-ant-", "ibans": "DE44", "invisible": "4\u200b\u200b\u200b",
		"escapes": `\u0034\`, "letters": "a",
	}
}

func awkwardDetectors() []Definition {
	return []Definition{{Name: "pattern", Pattern: `a*b|a`}, {Name: "words", Words: []string{"a", "a@a.a@a.b", "4444 4444 5"}}}
}

// A quadratic search of these is thousands of times slower. BenchmarkFind shows how the time grows.
func TestAwkwardTextsAreSearchedToTheirEnd(t *testing.T) {
	t.Parallel()
	set := selectFrom(t, awkwardDetectors())
	for name, unit := range awkward() {
		text := append(repeated(unit, 128<<10), " ; 123-45-6789"...)
		if matches := set.Find(text, nil); len(matches) == 0 || matches[len(matches)-1].End != len(text) {
			t.Errorf("%s: the last value was missed", name)
		}
	}
}

func TestMatchesAreBoundedAndNoneIsLost(t *testing.T) {
	t.Parallel()
	const unit = "a@c.cd "
	text := []byte(strings.Repeat(unit, MaxMatches+50))
	for _, name := range []string{"email", "pattern", "words"} {
		matches := selectFrom(t, awkwardDetectors(), name).Find(text, nil)
		if last := matches[len(matches)-1]; len(matches) != MaxMatches || last.Start != (MaxMatches-1)*len(unit) || last.End <= len(text)-len(unit) {
			t.Errorf("%s: %d matches, the last being %v", name, len(matches), last)
		}
	}
}

func TestFindingNothingAllocatesNothing(t *testing.T) {
	set := selectFrom(t, ownDetectors())
	for _, text := range [][]byte{repeated(prose, 1024), repeated(`Grüße,\n１ 世界 `, 1024)} {
		// The race detector makes a pool drop some of what it is given, so the best run counts.
		least := 1.0
		for range 30 {
			least = min(least, testing.AllocsPerRun(1, func() { set.Find(text, nil) }))
		}
		if least > 0 {
			t.Errorf("%.20q: every search allocates", text)
		}
	}
}

func BenchmarkFind(b *testing.B) {
	run := func(name string, set *Set, unit string, sizes ...int) {
		for _, size := range sizes {
			b.Run(fmt.Sprintf("%s/%dKB", name, size), func(b *testing.B) {
				text := repeated(unit, size<<10)
				b.SetBytes(int64(len(text)))
				b.ReportAllocs()
				var matches []Match
				for b.Loop() {
					matches = set.Find(text, matches[:0])
				}
			})
		}
	}
	run("prose", selectFrom(b, nil), prose, 1, 10)
	run("japanese", selectFrom(b, nil), "ご注文（４８２１３）は、3日以内に届きます。", 1)
	run("pattern", selectFrom(b, ownDetectors(), "ticket"), prose, 1)
	run("words", selectFrom(b, ownDetectors(), "names"), prose, 1)
	for name, unit := range awkward() {
		run("awkward/"+name, selectFrom(b, awkwardDetectors()), unit, 10, 100)
	}
}

func BenchmarkContinue(b *testing.B) {
	set := selectFrom(b, nil)
	for name, text := range map[string][]byte{"prose": repeated(prose, 1024), "key": []byte(newGen(1).key(240))} {
		for _, step := range []int{1, 50} {
			b.Run(fmt.Sprintf("%s/chunk=%d", name, step), func(b *testing.B) {
				b.SetBytes(int64(len(text)))
				for b.Loop() {
					var tail Tail
					for i := 0; i < len(text); i += step {
						set.Continue(&tail, text[i:min(i+step, len(text))], More)
					}
				}
			})
		}
	}
}
