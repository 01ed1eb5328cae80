package tasks

import (
	"slices"
	"testing"
)

// FuzzJournalEntry: whatever is read from an entry is written and read again unchanged.
func FuzzJournalEntry(f *testing.F) {
	f.Add("task,t,ann,c,0\ncontext,c,ann,,1700000000000\n")
	f.Fuzz(func(t *testing.T, text string) {
		rows, err := decodeRows(text)
		if err != nil {
			return
		}
		if again, err := decodeRows(encodeRows(rows)); err != nil || !slices.Equal(again, rows) {
			t.Errorf("%+v became %+v (%v)", rows, again, err)
		}
	})
}
