package manual

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/refusal"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestGeneratedErrors(t *testing.T) {
	entries := refusal.Catalogue()
	slices.SortStableFunc(entries, func(a, b refusal.Entry) int { return cmp.Compare(a.Status, b.Status) })
	escape := strings.NewReplacer("<", "&lt;").Replace
	rows := make([][]string, len(entries))
	for i, entry := range entries {
		rows[i] = []string{code(string(entry.Reason)), strconv.Itoa(entry.Status), escape(entry.About), escape(entry.Hint)}
	}
	h.WantTable(t, reference+"errors.md", "reasons", []string{"Reason", "Status", "What happened", "Default hint"}, rows)
}

func code(text string) string { return "`" + text + "`" }
