package approval

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// A request is broad from so many capabilities, or so many agents.
const (
	broadCapabilities = 5
	broadAgents       = 3
)

func wellKnownNames() []string {
	return []string{
		"Amazon", "Anthropic", "Apple", "ChatGPT", "Claude", "Copilot", "Gemini", "GitHub", "Google",
		"Microsoft", "OpenAI", "PayPal", "Sentinel", "Slack", "Stripe",
	}
}

func warningsAbout(s *Summary) (warnings []string) {
	names := s.Name + " " + s.HostName
	if slices.ContainsFunc(strings.Fields(names), mixesAlphabets) {
		warnings = append(warnings, "A name mixes alphabets, which is how one name is made to look like another.")
	}
	for _, known := range wellKnownNames() {
		if strings.Contains(skeleton(names), skeleton(known)) {
			warnings = append(warnings, fmt.Sprintf("A name looks like %s. Anyone can choose any name, and nothing has checked this one.", known))
			break
		}
	}
	agents := map[string]bool{}
	for _, ask := range s.Asks {
		agents[ask.Agent] = true
	}
	if delete(agents, ""); len(s.Asks) >= broadCapabilities || len(agents) >= broadAgents {
		warnings = append(warnings, fmt.Sprintf("This request is unusually broad: %d capabilities. Approve only those that it needs.", len(s.Asks)))
	}
	return warnings
}

func mixesAlphabets(word string) bool {
	used := 0
	for _, alphabet := range []*unicode.RangeTable{unicode.Latin, unicode.Cyrillic, unicode.Greek, unicode.Armenian, unicode.Cherokee} {
		if strings.ContainsFunc(word, func(r rune) bool { return unicode.Is(alphabet, r) }) {
			used++
		}
	}
	return used > 1
}

// skeleton is what names that look alike have in common: their letters, without accents, as the Latin ones that they resemble.
func skeleton(name string) string {
	const alike, latin = "аеорсухіјѕԁӏкмнтвԛԝαεορυχικντβɡı0135i|$", "aeopcyxljsdlkmhtbqwaeopuxlkvtbgloleslls"
	from := []rune(alike)
	return strings.ReplaceAll(strings.Map(func(r rune) rune {
		if i := slices.Index(from, r); i >= 0 {
			return rune(latin[i])
		}
		if unicode.IsLetter(r) {
			return r
		}
		return -1
	}, strings.ToLower(norm.NFKD.String(name))), "rn", "m")
}
