package approval

import (
	"strings"
	"testing"
)

func TestWarnings(t *testing.T) {
	from := func(agents string) (asks []Ask) {
		for _, agent := range strings.Fields(agents) {
			asks = append(asks, Ask{Agent: agent})
		}
		return asks
	}
	for name, c := range map[string]struct {
		request Summary
		want    string
	}{
		"an ordinary request": {Summary{Name: "Bill payer", HostName: "Помощник", Asks: from("a a b b")}, ""},
		"many capabilities":   {Summary{Asks: from("a a a a a")}, "unusually broad"},
		"many agents":         {Summary{Asks: from("a b c")}, "unusually broad"},
		"digits for letters":  {Summary{Name: "G00g1e"}, "looks like Google"},
		"two letters for one": {Summary{HostName: "Arnazon"}, "looks like Amazon"},
		"accents and spaces":  {Summary{Name: "Páy Pàl"}, "looks like PayPal"},
		"wholly Cyrillic":     {Summary{Name: "\u0430\u0440\u0440\u04cf\u0435"}, "looks like Apple"},
		"an unknown name":     {Summary{Name: "Ac\u043ce"}, "mixes alphabets"},
	} {
		if got := strings.Join(warningsAbout(&c.request), " "); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
	}
}
