package console

import (
	"maps"
	"net/url"
	"slices"

	"github.com/sentinel/sentinel/server/manage"
)

// filters are what a list of decisions is narrowed by. Every link between the lists and their decisions carries them.
type filters struct {
	base   string
	values url.Values
	// Outcomes, Agents and Reasons are the choices. The present one is among them, even if it is no longer offered.
	Outcomes, Agents, Reasons []string
}

func (c *Console) filtersOf(r *request) filters {
	f := filters{base: r.Base, values: url.Values{}}
	for _, name := range []string{"q", "outcome", "agent", "reason", "rule", "span", "since", "until", "cursor"} {
		if value := r.Form.Get(name); value != "" {
			f.values.Set(name, value)
		}
	}
	f.Outcomes, f.Agents, f.Reasons = manage.Outcomes(), f.choices("agent", c.agentNames()), f.choices("reason", manage.Reasons())
	return f
}

func (f filters) choices(name string, offered []string) []string {
	if chosen := f.Get(name); chosen != "" && !slices.Contains(offered, chosen) {
		return append(offered, chosen)
	}
	return offered
}

// Get returns one filter's value, or "".
func (f filters) Get(name string) string { return f.values.Get(name) }

// Link leads to a page with these filters, changed by pairs of a name and a value. An empty value removes its name.
func (f filters) Link(page string, changes ...string) string {
	values := maps.Clone(f.values)
	for pair := range slices.Chunk(changes, 2) {
		if values.Del(pair[0]); pair[1] != "" {
			values.Set(pair[0], pair[1])
		}
	}
	return f.base + withQuery(page, values)
}

// Cleared leads to a page with no filter. It is "" if there is none now.
func (f filters) Cleared(page string) string {
	cleared := filters{base: f.base, values: url.Values{}}.Link(page, "span", f.Get("span"))
	if cleared == f.Link(page) {
		return ""
	}
	return cleared
}
