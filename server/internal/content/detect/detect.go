// Package detect finds sensitive values in text, in time that is linear in its length.
//
// However a text is cut into chunks, Continue finds what Find finds in the whole. It does no I/O.
package detect

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sync"
)

// BuiltIn lists the detectors that need no definition.
func BuiltIn() []string { return []string{"payment_card", "iban", "us_ssn", "email", "secret"} }

// detector reads normalised text.
type detector struct {
	name string
	// find reports the matches from scan.from on. In an open text it may stop at the first that it cannot decide.
	find func(*scan)
	// head returns the end of what may be the rest of a value whose start was not seen. It may be nil.
	head func(*scan) int
	// rest is how a value goes on after the bound on held text, unless find says otherwise.
	rest      rest
	unbounded bool
}

// builtIn is in the order that names a mask when two matches start together. Any word may start an address, so email is last.
func builtIn() []*detector {
	return []*detector{
		{name: "payment_card", find: findCards, head: digitsHead, rest: restDigits},
		{name: "iban", find: findIBANs, head: ibanHead, rest: restIBAN},
		{name: "us_ssn", find: findSSNs, head: digitsHead, rest: restDigits},
		{name: "secret", find: newSecrets().find, head: secretHead, rest: restWord},
		{name: "email", find: findEmails, head: emailHead, rest: restWord},
	}
}

// Definition is an operator's own detector. Exactly one of Pattern and Words is set.
type Definition struct {
	Name    string
	Pattern string
	Words   []string
}

var validName = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,63}$`)

// CheckName says why a name cannot be that of an operator's detector or checker.
func CheckName(name string) error {
	switch {
	case !validName.MatchString(name):
		return fmt.Errorf("the name %q must start with a lower-case letter, and have at most 64 lower-case letters, digits, _ and -", name)
	case name == "unreadable_file" || slices.Contains(BuiltIn(), name):
		return fmt.Errorf("the name %q is that of a built-in detector; choose another", name)
	}
	return nil
}

// Check says what is wrong with a definition, and how to mend it.
func (d Definition) Check() error {
	_, err := d.compile()
	return err
}

// Unbounded reports whether a match can be of any length. Such a detector judges each chunk of a stream by itself.
func (d Definition) Unbounded() bool {
	tree, err := parsePattern(d.Pattern)
	return err == nil && unbounded(tree)
}

func (d Definition) compile() (*detector, error) {
	if err := CheckName(d.Name); err != nil {
		return nil, err
	}
	switch {
	case d.Pattern != "" && len(d.Words) > 0:
		return nil, errors.New("a detector has a pattern or words, not both; make it two detectors")
	case d.Pattern != "":
		p, err := newPattern(d.Pattern)
		if err != nil {
			return nil, err
		}
		compiled := &detector{name: d.Name, find: p.find, rest: restWord, unbounded: p.unbounded}
		if !p.unbounded {
			compiled.head = patternHead
		}
		return compiled, nil
	case len(d.Words) > 0:
		list, err := newWordList(d.Words)
		if err != nil {
			return nil, err
		}
		return &detector{name: d.Name, find: list.find, rest: restWord}, nil
	}
	return nil, errors.New("a detector needs a pattern or at least one word")
}

// Catalog is the built-in detectors and the operator's. It is immutable.
type Catalog struct {
	names     []string
	detectors []*detector
	scans     sync.Pool
}

// NewCatalog compiles the operator's detectors.
func NewCatalog(custom []Definition) (*Catalog, error) {
	c := &Catalog{names: BuiltIn(), detectors: builtIn()}
	c.scans.New = func() any { return new(scan) }
	for _, d := range custom {
		compiled, err := d.compile()
		if err != nil {
			return nil, fmt.Errorf("detector %q: %w", d.Name, err)
		}
		if slices.Contains(c.names, d.Name) {
			return nil, fmt.Errorf("detector %q is defined twice; rename one", d.Name)
		}
		c.names = append(c.names, d.Name)
		c.detectors = append(c.detectors, compiled)
	}
	return c, nil
}

// Names lists the built-in detectors, and then the operator's.
func (c *Catalog) Names() []string { return slices.Clip(c.names) }

// Select is cheap. It passes over names that the catalog lacks, and returns nil if none is left.
func (c *Catalog) Select(names []string) *Set {
	if c == nil {
		return nil
	}
	var chosen []*detector
	for _, d := range c.detectors {
		if slices.Contains(names, d.name) {
			chosen = append(chosen, d)
		}
	}
	if chosen == nil {
		return nil
	}
	return &Set{detectors: chosen, scans: &c.scans}
}

// Set is some detectors of a catalog. It is safe for concurrent use. A nil Set finds nothing and holds nothing back.
type Set struct {
	detectors []*detector
	scans     *sync.Pool
}

// MaxMatches bounds the memory of a search. A detector's match with this number reaches to the end of its last in the text.
const MaxMatches = 1 << 16

// Match is a value at text[Start:End].
type Match struct {
	Detector   string
	Start, End int
	// Continued marks the rest of a value whose start has been reported already.
	Continued bool
}

// Find appends the matches in a whole text, ordered by Start. Those of different detectors may overlap.
func (s *Set) Find(text []byte, into []Match) []Match {
	if s == nil || len(text) == 0 {
		return into
	}
	sc := s.begin(nil, text, false)
	defer s.release(sc)
	s.search(sc, &Tail{}, false)
	return s.report(sc, len(sc.text), into)
}
