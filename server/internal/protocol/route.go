package protocol

import (
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
)

// Interface is a dialect in which an agent takes calls, for one tenant or for none.
type Interface struct {
	Dialect
	Tenant string
	// URL is as the card has it, or nil if the card does not list the interface.
	URL *url.URL
}

// InterfacesOf lists what an agent's cards offer, in their order. A card may be nil.
// Stated is agents[].dialect, which overrides them: "", a version, or a whole dialect such as 0.3-json-rpc.
func InterfacesOf(stated string, cards ...*a2a.Card) (own []Interface) {
	version, binding, _ := strings.Cut(stated, "-")
	for _, card := range cards {
		if card == nil {
			continue
		}
		for _, listed := range card.AllInterfaces() {
			offered := Interface{Dialect{listed.Version, listed.Binding}, listed.Tenant, listed.URL}
			if version != "" {
				offered.Version = a2a.Version(version)
			}
			if offered.Version == a2a.V03 {
				offered.Tenant = ""
			}
			if (binding == "" || offered.Binding == a2a.Binding(binding)) && slices.Contains(Dialects(), offered.Dialect) {
				own = with(own, offered)
			}
		}
	}
	if len(own) == 0 && version != "" {
		only := Dialect{a2a.Version(version), a2a.JSONRPC}
		if binding != "" {
			only.Binding = a2a.Binding(binding)
		}
		own = []Interface{{Dialect: only}}
	}
	return own
}

func with(list []Interface, one Interface) []Interface {
	if slices.ContainsFunc(list, func(known Interface) bool { return known.Dialect == one.Dialect && known.Tenant == one.Tenant }) {
		return list
	}
	return append(list, one)
}

// Choose picks the interface that serves a caller best: the caller's own dialect, else its version, else the one that
// carries most. Without translate, only gRPC is carried to another, and only within 1.0. It reports false if none will do.
func Choose(own []Interface, caller Dialect, tenant string, translate bool) (chosen Interface, found bool) {
	dialects, best := Dialects(), 0
	for _, offered := range own {
		if !translate && offered.Dialect != caller && (caller.Binding != GRPC || offered.Version != a2a.V1) {
			continue
		}
		fit := len(dialects) - slices.Index(dialects, offered.Dialect)
		for i, holds := range []bool{offered.Dialect == caller, offered.Tenant == tenant, offered.Version == caller.Version} {
			if holds {
				fit += 8 << i // each counts for more than all before it
			}
		}
		if fit > best {
			chosen, best = offered, fit
		}
	}
	return chosen, best > 0
}
