package agents

import (
	"cmp"
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
)

// Aliases lists the names under which the tasks of the agent with this id may be stored, its own among them,
// the oldest first. Configured names are aliases once they have had the same URL, card and headers, at any times.
// A card's content creates no alias, and a registered agent has none. The list is read-only.
func (s *Set) Aliases(id string) []string {
	if agent := s.Find(id); agent == nil || agent.Config.Registered == nil {
		if names := (*s.history.aliases.Load())[id]; names != nil {
			return names
		}
	}
	return []string{id}
}

// placement says that a name has been at an address.
type placement struct{ name, address string }

// history is where each configured name has been. It only grows.
type history struct {
	db      *store.DB
	aliases atomic.Pointer[map[string][]string] // by name; only of names that have any

	mu      sync.Mutex
	since   map[placement]int64
	unsaved map[placement]int64
}

// newHistory adds agents to what previous, which may be nil, and the database know. It writes nothing.
func newHistory(ctx context.Context, db *store.DB, agents []config.Agent, previous *history) (*history, error) {
	agents = perURL(agents)
	h := &history{db: db, since: map[placement]int64{}, unsaved: map[placement]int64{}}
	if previous != nil {
		previous.mu.Lock()
		h.since, h.unsaved = maps.Clone(previous.since), maps.Clone(previous.unsaved)
		previous.mu.Unlock()
	}
	isNew := func(agent config.Agent) bool {
		_, known := h.since[placement{agent.Name, addressOf(&agent)}]
		return !known
	}
	if previous == nil || slices.ContainsFunc(agents, isNew) { // so most reloads need no database
		if err := h.refresh(ctx); err != nil {
			return nil, fmt.Errorf("read the agents' earlier names: %w", err)
		}
		if err := h.addPinned(ctx, agents); err != nil {
			return nil, fmt.Errorf("read the agents' earlier names: %w", err)
		}
	}
	now := time.Now().UnixMilli()
	for i := range agents {
		h.add(placement{agents[i].Name, addressOf(&agents[i])}, now)
	}
	h.group()
	return h, nil
}

func (h *history) add(p placement, since int64) {
	if _, known := h.since[p]; !known {
		h.since[p], h.unsaved[p] = since, since
	}
}

// firstSeen is when any name was first at the agent's address.
func (h *history) firstSeen(agent *config.Agent) int64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	first, address := int64(math.MaxInt64), addressOf(agent)
	for p, since := range h.since {
		if p.address == address {
			first = min(first, since)
		}
	}
	return first
}

// addPinned finds names from before addresses were stored, by their pinned cards. A pin tells neither the headers
// nor the card_path, so it counts only where all the agents at its URL have the same headers, and no card of their own.
func (h *history) addPinned(ctx context.Context, agents []config.Agent) error {
	addresses, configured := map[string][]string{}, map[string]bool{}
	for i := range agents {
		pinned, address := digestOf(agents[i].URL), addressOf(&agents[i])
		if ownCard(agents[i].CardPath) != "" {
			addresses[pinned] = append(addresses[pinned], "") // as if another were there too
		}
		if configured[agents[i].Name] = true; !slices.Contains(addresses[pinned], address) {
			addresses[pinned] = append(addresses[pinned], address)
		}
	}
	return h.db.Each(ctx, func(rows *sql.Rows) error {
		var name, pinned string
		err := rows.Scan(&name, &pinned)
		if at := addresses[pinned]; err == nil && len(at) == 1 && !configured[name] {
			h.add(placement{name, at[0]}, 0)
		}
		return err
	}, `SELECT agent, url FROM card_pins
		WHERE agent NOT IN (SELECT name FROM agent_addresses) AND agent NOT IN (SELECT id FROM registered_agents)`)
}

// refresh takes up what is stored, by other gateways too.
func (h *history) refresh(ctx context.Context) error {
	stored := map[placement]int64{}
	err := h.db.Each(ctx, func(rows *sql.Rows) error {
		var p placement
		var since int64
		err := rows.Scan(&p.name, &p.address, &since)
		stored[p] = since
		return err
	}, `SELECT name, address, since FROM agent_addresses`)
	if err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	maps.Copy(h.since, stored)
	h.group()
	return nil
}

// save stores what is new. When nothing is, it does not touch the database.
func (h *history) save(ctx context.Context) error {
	h.mu.Lock()
	saving := maps.Clone(h.unsaved)
	h.mu.Unlock()
	var values []any
	for p, since := range saving {
		values = append(values, p.name, p.address, since)
	}
	if len(values) == 0 {
		return nil
	}
	err := h.db.Write(ctx, func(tx *sql.Tx) error {
		_, err := h.db.ExecBulk(ctx, tx, `INSERT INTO agent_addresses (name, address, since) VALUES %s ON CONFLICT DO NOTHING`, 3, values)
		return err
	})
	if err == nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		for p := range saving {
			delete(h.unsaved, p)
		}
	}
	return err
}

// group joins names through the addresses that they share, and so through a rename after a move too.
func (h *history) group() {
	oldestFirst := slices.SortedFunc(maps.Keys(h.since), func(a, b placement) int {
		return cmp.Or(cmp.Compare(h.since[a], h.since[b]), strings.Compare(a.name, b.name))
	})
	var names []string
	joinedTo, firstAt := map[string]string{}, map[string]string{}
	root := func(name string) string {
		for joinedTo[name] != name {
			name = joinedTo[name]
		}
		return name
	}
	for _, p := range oldestFirst {
		if joinedTo[p.name] == "" {
			joinedTo[p.name], names = p.name, append(names, p.name)
		}
		firstAt[p.address] = cmp.Or(firstAt[p.address], p.name)
		joinedTo[root(p.name)] = root(firstAt[p.address])
	}
	groups, aliases := map[string][]string{}, map[string][]string{}
	for _, name := range names {
		groups[root(name)] = append(groups[root(name)], name)
	}
	for _, name := range names {
		if group := groups[root(name)]; len(group) > 1 {
			aliases[name] = group
		}
	}
	h.aliases.Store(&aliases)
}

// ownCard is what tells a card_path from the usual one at the same URL, or "".
func ownCard(cardPath string) string {
	path, query, hasQuery := strings.Cut(cardPath, "?")
	if path = strings.TrimSuffix(strings.TrimSuffix(path, a2a.CardPath), a2a.LegacyCardPath); hasQuery {
		return path + "?" + query
	}
	return path
}

// addressOf is the same for every spelling of a card's place. It is a digest, because headers are secrets.
func addressOf(agent *config.Agent) string {
	parts := []string{canonicalURL(agent.URL) + ownCard(agent.CardPath)}
	for _, name := range slices.Sorted(maps.Keys(agent.Headers)) {
		parts = append(parts, name, string(agent.Headers[name]))
	}
	return digestOf(parts...)
}

func canonicalURL(address string) string {
	if base, err := url.Parse(address); err == nil {
		return base.Scheme + "://" + serverOf(base) + strings.TrimRight(base.Path, "/")
	}
	return address
}

// digestOf is, for a URL alone, what card_pins holds of it.
func digestOf(parts ...string) string {
	encoded, _ := json.Marshal(parts) // strings cannot fail
	sum := sha256.Sum256(encoded)
	return hex.EncodeToString(sum[:])
}
