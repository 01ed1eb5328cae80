package compiler

import (
	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// User holds when the caller has one of the names, or with Negated none of them.
// A name is a subject, compared exactly, or an email, compared without ASCII case.
type User struct {
	Origin
	Names   []string
	Negated bool
}

func (p *parser) parseUser(node *yamldoc.Node, key string, negated bool) {
	if words := p.words(node); len(words) > 0 {
		p.add(User{origin(key, node), texts(words), negated})
	}
}

func (c User) emit(b *body) {
	// A name that nobody vouched for counts only where having it is a disadvantage.
	names, emails := trustedNames, trustedEmails
	if (b.effect == Deny) != c.Negated {
		names, emails = claimedNames, claimedEmails
	}
	// The names hold the email in lower case, so only other spellings need a second look.
	var folded []string
	for _, name := range c.Names {
		if lower := lowerASCII(name); lower != name {
			folded = append(folded, lower)
		}
	}
	sets := []membership{{b.fact(names), stringTerms(c.Names)}}
	if len(folded) > 0 {
		sets = append(sets, membership{b.fact(emails), stringTerms(folded)})
	}
	if c.Negated {
		b.holdsNone(sets...)
	} else {
		b.holdsAny(sets...)
	}
}

// lowerASCII leaves other letters alone: Unicode folding makes the Kelvin sign a k.
func lowerASCII(text string) string {
	lower := []byte(text)
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' {
			lower[i] = c + 'a' - 'A'
		}
	}
	return string(lower)
}
