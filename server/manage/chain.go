package manage

import (
	"slices"

	"github.com/sentinel/sentinel/server/internal/history"
)

// Hop is a decision in the tree of its chain.
type Hop struct {
	Decision
	// Next are the calls that its agent has made with the token of this one, the earliest first.
	Next []Hop `json:"next,omitempty"`
}

// Chain returns the calls of a chain that are still remembered.
func (r *Recent) Chain(id string) []Hop {
	calls, _ := r.choose("", func(e *history.Entry) bool { return id != "" && e.ChainID == id })
	return treeOf(calls)
}

// treeOf arranges the calls of a chain. One whose parent is not among them, as it is still open, is a root.
func treeOf(calls []history.Entry) []Hop {
	slices.SortFunc(calls, func(a, b history.Entry) int { return a.Time.Compare(b.Time) })
	var below func(belongs func(*history.Entry) bool) []Hop
	below = func(belongs func(*history.Entry) bool) (hops []Hop) {
		for i := range calls {
			if call := &calls[i]; belongs(call) {
				hops = append(hops, Hop{openDecision(call), below(func(next *history.Entry) bool { return next.CalledFrom == call.SpanID })})
			}
		}
		return hops
	}
	return below(func(call *history.Entry) bool {
		return !slices.ContainsFunc(calls, func(parent history.Entry) bool { return parent.SpanID == call.CalledFrom })
	})
}
