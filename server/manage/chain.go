package manage

import "slices"

// Hop is a decision in the tree of its chain.
type Hop struct {
	Decision
	// Next are the calls that its agent has made with the token of this one, the earliest first.
	Next []Hop
}

// Chain returns the calls of a chain that are still remembered. A call whose parent is not, or is still open, is a root.
func (r *Recent) Chain(id string) []Hop {
	var calls []remembered
	for _, from := range []*ring{&r.allowed, &r.blocked} {
		entries, _ := from.read()
		calls = append(calls, slices.DeleteFunc(entries, func(e remembered) bool { return id == "" || e.ChainID != id })...)
	}
	slices.SortFunc(calls, func(a, b remembered) int { return a.Time.Compare(b.Time) })
	var below func(belongs func(*remembered) bool) []Hop
	below = func(belongs func(*remembered) bool) (hops []Hop) {
		for i := range calls {
			if call := &calls[i]; belongs(call) {
				hops = append(hops, Hop{call.shown(), below(func(next *remembered) bool { return next.calledFrom == call.span })})
			}
		}
		return hops
	}
	return below(func(call *remembered) bool {
		return !slices.ContainsFunc(calls, func(parent remembered) bool { return parent.span == call.calledFrom })
	})
}
