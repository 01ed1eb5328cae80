package worddiff

import (
	"slices"
	"strings"
	"testing"
)

func changedIn(runs []Run) (changed []string) {
	for _, run := range runs {
		if run.Changed {
			changed = append(changed, run.Text)
		}
	}
	return changed
}

func TestChangesFarApartAreEachFound(t *testing.T) {
	filler := strings.Repeat("and so on ", 200)
	was, is := New().Compare(filler+"read "+filler+"never", filler+"write "+filler+"always")
	if !slices.Equal(changedIn(was), []string{"read", "never"}) || !slices.Equal(changedIn(is), []string{"write", "always"}) {
		t.Errorf("changed: %q and %q", changedIn(was), changedIn(is))
	}
}

// The runs must make up each text, and what is not marked as changed must be the same in both.
func FuzzNothingThatDiffersIsHidden(f *testing.F) {
	long := strings.Repeat("a b ", 3000)
	for _, pair := range [][2]string{{"", "x"}, {"x", ""}, {"a a", "a"}, {"José", "Jose"}, {"x" + long + "x", "y" + long + "y"}, {long + "1", long + "2"}} {
		f.Add(pair[0], pair[1])
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		unchanged := func(text string, runs []Run) (kept string) {
			for _, run := range runs {
				size := len(run.Text) + run.Skipped
				if !strings.HasPrefix(text, run.Text) {
					t.Fatalf("%q does not start with %q", text, run.Text)
				}
				if !run.Changed {
					kept += text[:size]
				}
				text = text[size:]
			}
			if text != "" {
				t.Fatalf("%q is left out", text)
			}
			return kept
		}
		if was, is := New().Compare(before, after); unchanged(before, was) != unchanged(after, is) {
			t.Error("a difference counts as unchanged")
		}
	})
}
