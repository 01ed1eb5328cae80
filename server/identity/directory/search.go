package directory

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// maxFolded bounds how many spellings of letters beyond ASCII a search treats alike.
const maxFolded = 80

// matching returns the SQL condition that one of columns holds search, in any case, and the value for its $1.
func matching(search string, columns ...string) (condition, pattern string) {
	search = norm.NFC.String(strings.Join(strings.Fields(strings.ToValidUTF8(search, "")), " "))
	tests := make([]string, len(columns))
	for i, column := range columns {
		tests[i] = inOneCase(column, search) + " LIKE " + inOneCase("$1", search) + " ESCAPE '!'"
	}
	escaped := strings.NewReplacer("!", "!!", "%", "!%", "_", "!_", "\x00", "").Replace(search)
	return "(" + strings.Join(tests, " OR ") + ")", "%" + escaped + "%"
}

// inOneCase wraps an SQL expression so that each of letters has one spelling in it.
// LOWER alone will not do: SQLite's knows only ASCII, and PostgreSQL's what its locale knows.
func inOneCase(expression, letters string) string {
	expression = "LOWER(" + expression + ")"
	folded := map[rune]bool{}
	for _, letter := range letters {
		if letter < utf8.RuneSelf || folded[letter] || len(folded) >= maxFolded || unicode.SimpleFold(letter) == letter {
			continue // so only letters get into the SQL, and never a quote
		}
		folded[letter] = true
		for other := unicode.SimpleFold(letter); other != letter; other = unicode.SimpleFold(other) {
			expression, folded[other] = "REPLACE("+expression+", '"+string(other)+"', '"+string(letter)+"')", true
		}
	}
	return expression
}
