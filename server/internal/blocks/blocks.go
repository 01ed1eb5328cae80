// Package blocks keeps the users, keys and agents that the operator has cut off.
//
// It only says which blocks name a call: Rego refuses it. A block survives a restart, and
// reaches another replica at that one's next Refresh. Matching reads no database.
package blocks

import (
	"cmp"
	"context"
	"database/sql"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/mirror"
	"github.com/sentinel/sentinel/server/store"
)

// The kinds of block, as input.caller.blocked lists them.
const (
	User  = "user"
	Key   = "key"
	Agent = "agent"
)

// Block cuts one user, key or agent off.
type Block struct {
	Kind    string    `json:"kind"`
	Name    string    `json:"name"`
	Reason  string    `json:"reason,omitempty"`
	By      string    `json:"by"`
	Created time.Time `json:"created"`
	Until   time.Time `json:"until,omitzero"`
}

func (b *Block) holds(now time.Time) bool { return b.Until.IsZero() || now.Before(b.Until) }

// Names reports whether the block, as Store.Add has left it, is on one of the parties.
func (b *Block) Names(parties Parties) bool {
	return len((&Set{map[target]*Block{{b.Kind, b.Name}: b}}).Find(parties, b.Created)) > 0
}

// Parties are all the names by which a block can reach a call. An empty name matches nothing.
type Parties struct {
	// Users are the caller's subject and email, and those of whom it acts for.
	Users []string `json:"users,omitempty"`
	Key   string   `json:"key,omitempty"`
	// Agents are the one that is called, and those through which the call has come.
	Agents []string `json:"agents,omitempty"`
}

type target struct{ kind, name string }

// targetOf ignores the case of an email and of an agent's name. Two subjects may differ in case alone.
func targetOf(kind, name string) target {
	if kind == User && strings.Contains(name, "@") || kind == Agent {
		name = strings.Map(lowerASCII, name)
	}
	return target{kind, name}
}

// lowerASCII leaves other letters alone: Unicode folding makes the Kelvin sign a k.
func lowerASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r + 'a' - 'A'
	}
	return r
}

// Set is the blocks at one moment. A nil Set is empty.
type Set struct{ byTarget map[target]*Block }

// List reads the stored blocks.
func List(ctx context.Context, read store.Reader) (*Set, error) {
	set := &Set{byTarget: map[target]*Block{}}
	err := read(ctx, func(rows *sql.Rows) error {
		var block Block
		var created, ends int64
		err := rows.Scan(&block.Kind, &block.Name, &block.Reason, &block.By, &created, &ends)
		block.Created, block.Until = mirror.Time(created), mirror.Time(ends)
		set.byTarget[target{block.Kind, block.Name}] = &block
		return err
	}, `SELECT kind, name, reason, author, created, ends FROM blocks`)
	return set, err
}

// IsEmpty reports whether nothing can match.
func (s *Set) IsEmpty() bool { return s == nil || len(s.byTarget) == 0 }

// InForce returns the blocks that hold now, the newest first.
func (s *Set) InForce(now time.Time) []*Block {
	if s.IsEmpty() {
		return []*Block{}
	}
	all := slices.DeleteFunc(slices.Collect(maps.Values(s.byTarget)), func(block *Block) bool { return !block.holds(now) })
	slices.SortFunc(all, func(a, b *Block) int { return cmp.Or(b.Created.Compare(a.Created), strings.Compare(a.Name, b.Name)) })
	return all
}

// Find returns the blocks that name one of the parties now.
func (s *Set) Find(parties Parties, now time.Time) (found []*Block) {
	if s.IsEmpty() {
		return nil
	}
	look := func(kind string, names ...string) {
		for _, name := range names {
			if block := s.byTarget[targetOf(kind, name)]; block != nil && block.holds(now) && !slices.Contains(found, block) {
				found = append(found, block)
			}
		}
	}
	look(Agent, parties.Agents...)
	look(Key, parties.Key)
	look(User, parties.Users...)
	return found
}

// Match returns the kinds of the blocks that Find does, which is the fact that policy is given.
func (s *Set) Match(parties Parties, now time.Time) []string { return Kinds(s.Find(parties, now)) }

// Kinds lists the kinds among what Find has returned, each once.
func Kinds(found []*Block) (kinds []string) {
	for _, block := range found {
		kinds = append(kinds, block.Kind)
	}
	return slices.Compact(kinds)
}
