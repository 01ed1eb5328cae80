package lint

import (
	"regexp"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// regexMarks matches what only a regular expression would have. A pattern such as Mozilla/5.* is a fair one.
var regexMarks = regexp.MustCompile(`^(\^|\.\*|\(\?i\))|\.[*+]\$$`)

// checkLiterals finds a value that was meant as a list or a pattern, and so matches nobody.
func (l *linter) checkLiterals(rule compiler.Rule) {
	for _, condition := range rule.Conditions {
		at := condition.Source().Position
		var names []string
		switch c := condition.(type) {
		case compiler.User:
			names = c.Names
		case compiler.Team:
			names = c.Names
		case compiler.Claim:
			names = slices.DeleteFunc(slices.Clone(c.Values), func(value string) bool { return !isClaimPattern(c.Path, value) })
		case compiler.Header:
			for _, pattern := range c.Patterns {
				if regexMarks.MatchString(pattern) {
					l.report(LiteralName, rule.Name, at, "rule %q does not take %q as a regular expression: * is any run of characters, "+
						"? is one, and all else is literal; write a pattern such as \"curl*\"", rule.Name, pattern)
				}
			}
		}
		for _, name := range names {
			switch {
			case strings.Contains(name, "*"):
				l.report(LiteralName, rule.Name, at, "rule %q takes %q as one exact name: * is a wildcard only in headers", rule.Name, name)
			case strings.Contains(name, ",") && !strings.Contains(name, "=") && !writtenAsList(rule, condition): // a directory's CN=a,OU=b is one name
				l.report(LiteralName, rule.Name, at, "rule %q takes %q as one exact name; for several, write a list: [a, b]", rule.Name, name)
			case strings.TrimSpace(name) != name:
				l.report(LiteralName, rule.Name, at, "rule %q takes %q as one exact name, with the space at its end; remove that", rule.Name, name)
			}
		}
	}
}

// writtenAsList reports whether a condition was written as a list, in which a comma can only be part of a name.
func writtenAsList(rule compiler.Rule, condition compiler.Condition) bool {
	written, err := yamldoc.Parse("", []byte(rule.YAML), yamldoc.Options{})
	return err == nil && written.Get("conditions").Get(condition.Source().Key).Kind() == yamldoc.List
}

// isClaimPattern tells a wildcard from a * that a token may really hold, as in the permission read:*.
func isClaimPattern(path, value string) bool {
	namesCaller := slices.Contains([]string{"sub", "email", "upn", "preferred_username", "hd", "repository"}, path)
	return strings.Contains(value, "*") && (namesCaller || strings.Contains(value, "*@") || strings.Contains(value, "@*"))
}
