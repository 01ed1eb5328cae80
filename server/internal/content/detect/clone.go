package detect

import "slices"

// Clone returns a tail that can be continued without changing t.
func (t *Tail) Clone() Tail {
	clone := *t
	clone.Held = slices.Clone(t.Held)
	return clone
}
