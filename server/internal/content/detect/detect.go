// Package detect finds sensitive values in text, in time that is linear in its length.
//
// However a text is cut into chunks, Continue finds what Find finds in the whole. It does no I/O.
package detect

// BuiltIn lists the detectors that need no definition.
func BuiltIn() []string { return []string{"payment_card", "iban", "us_ssn", "email", "secret"} }

// Definition is an operator's own detector. Exactly one of Pattern and Words is set.
type Definition struct {
	Name    string
	Pattern string
	Words   []string
}

// Check says what is wrong with a definition, and how to mend it.
func (d Definition) Check() error { return nil }

// Unbounded reports whether a match can be of any length. Such a detector judges each chunk of a stream by itself.
func (d Definition) Unbounded() bool { return false }

// Catalog is the built-in detectors and the operator's. It is immutable.
type Catalog struct{ names []string }

// NewCatalog compiles the operator's detectors.
func NewCatalog(custom []Definition) (*Catalog, error) {
	c := &Catalog{names: BuiltIn()}
	for _, d := range custom {
		c.names = append(c.names, d.Name)
	}
	return c, nil
}

// Names lists the built-in detectors, and then the operator's.
func (c *Catalog) Names() []string { return c.names }

// Select is cheap. It passes over names that the catalog lacks, and returns nil if none is left.
func (c *Catalog) Select(names []string) *Set { return nil }

// Set is some detectors of a catalog. It is safe for concurrent use. A nil Set finds nothing and holds nothing back.
type Set struct{}

// Match is a value at text[Start:End].
type Match struct {
	Detector   string
	Start, End int
	// Continued marks the rest of a value whose start has been reported already.
	Continued bool
}

// Find appends the matches in a whole text, ordered by Start. Those of different detectors may overlap.
func (s *Set) Find(text []byte, into []Match) []Match { return into }

// End says what follows a chunk.
type End int

// The ends.
const (
	// More means that the text may go on.
	More End = iota
	// Clean means that it is whole.
	Clean
	// Broken means that the rest is lost, so whatever could have become a match is one.
	Broken
)

// Tail is where a text that comes in chunks has got to. The zero value is the start of a text.
// It survives encoding/json, and may be continued by another Set than the one that left it.
type Tail struct {
	// Held is the text that could still become a match. It never shares memory with a chunk.
	Held []byte `json:"held,omitempty"`
}

// Resumed is the tail of a text whose start was not seen. A first word that may be the rest of a value counts as a match.
func Resumed() Tail { return Tail{} }

// Size is the bytes that the tail holds.
func (t *Tail) Size() int { return len(t.Held) }

// Continue returns what tail held followed by chunk, as text. The first settled bytes are done with: the matches,
// ordered by Start, lie within them. The rest is now tail.Held. With an end other than More, all is settled.
func (s *Set) Continue(tail *Tail, chunk []byte, end End) (text []byte, settled int, matches []Match) {
	return chunk, len(chunk), nil
}
