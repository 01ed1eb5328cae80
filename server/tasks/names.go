package tasks

import (
	"context"
	"slices"
)

// ref is a task or a context as an agent knows it.
type ref struct {
	tenant, id string
	isContext  bool
}

func (c *Ownership) task(id string) ref { return ref{c.call.Tenant, id, false} }

func (c *Ownership) context(id string) ref { return ref{c.call.Tenant, id, true} }

func (r ref) keyUnder(agent string) string {
	if r.isContext {
		return digest("context", agent, r.tenant, r.id)
	}
	return digest("task", agent, r.tenant, r.id)
}

// keysOf lists all that r may be stored under, one for each of the agent's names.
func (c *Ownership) keysOf(r ref) []string {
	keys := make([]string, len(c.names))
	for i, name := range c.names {
		keys[i] = r.keyUnder(name)
	}
	return keys
}

// keyOf is what r was found under. A new row goes under the agent's oldest name, so that two
// callers who race for an id through different names meet in one row.
func (c *Ownership) keyOf(r ref) string {
	if key, ok := c.foundUnder[r]; ok {
		return key
	}
	return r.keyUnder(c.names[0])
}

// TaskKey is the name under which the task id of this agent and tenant is stored.
func (c *Ownership) TaskKey(id string) string { return c.keyOf(c.task(id)) }

// TaskKeys lists every TaskKey that the task may have had, under any of the agent's names.
func (c *Ownership) TaskKeys(id string) []string { return c.keysOf(c.task(id)) }

// lookUp returns the row of each of refs, or the zero row.
func (c *Ownership) lookUp(ctx context.Context, refs []ref) ([]row, error) {
	const mostKeys = 1024 // in one query
	found := make([]row, len(refs))
	for _, isContext := range []bool{false, true} {
		var keys []string
		for _, r := range refs {
			if r.isContext == isContext {
				keys = append(keys, c.keysOf(r)...)
			}
		}
		rows := make(rowsByID, len(keys))
		for chunk := range slices.Chunk(keys, mostKeys) {
			if err := c.owners.find(ctx, rows, isContext, chunk); err != nil {
				return nil, err
			}
		}
		for i, r := range refs {
			if r.isContext == isContext {
				found[i], keys = c.choose(rows, keys[:len(c.names)]), keys[len(c.names):]
			}
		}
	}
	return found, nil
}

// choose picks one id's row. Aliases can disagree only on rows from before they were known as such. Then the row
// under the name that was called stands, as it did before. Among the others, one that bars the caller wins.
func (c *Ownership) choose(rows rowsByID, keys []string) (chosen row) {
	for i, key := range keys {
		switch found, ok := rows[key]; {
		case ok && c.names[i] == c.agent:
			return found
		case ok && (chosen.id == "" || c.isCaller(chosen.owner) && !c.isCaller(found.owner)):
			chosen = found
		}
	}
	return chosen
}

// locate is lookUp for what may be written next, under keyOf.
func (c *Ownership) locate(ctx context.Context, refs []ref) ([]row, error) {
	rows, err := c.lookUp(ctx, refs)
	for i, found := range rows {
		if found.id != "" && len(c.names) > 1 {
			if c.foundUnder == nil {
				c.foundUnder = map[ref]string{}
			}
			c.foundUnder[refs[i]] = found.id
		}
	}
	return rows, err
}
