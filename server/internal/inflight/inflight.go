// Package inflight lists the open calls, ends them on request, and shares out what they hold:
// places among the connections, and memory.
//
// Each of those is bounded in total, and so is what one caller, one agent or all strangers may hold of it.
// What they must leave free shrinks with what is left, so a second greedy holder leaves room too.
package inflight

import (
	"math"
	"runtime/debug"
)

// Table is all open calls and what they hold. One Table serves across reloads. The zero value works, and has no limit yet.
type Table struct {
	Calls  Calls
	Memory Memory
	// Refusals are those that are still reading their request, to find its id.
	Refusals Places

	// allowed is the process's memory limit. It is read once, at the start, since the collector's pacing lowers it later.
	allowed int64
}

// SetBudget bounds Memory to bytes, or to less if the process may not have enough for those and for their garbage.
// It is not safe for concurrent use.
func (t *Table) SetBudget(bytes int64) {
	const forTheRest, least = 32 << 20, 4 << 20
	if t.allowed == 0 {
		t.allowed = debug.SetMemoryLimit(-1)
	}
	if t.allowed == math.MaxInt64 {
		t.Memory.SetLimit(bytes, 0)
		return
	}
	ceiling := max(t.allowed-forTheRest, least)
	t.Memory.SetLimit(min(bytes, ceiling/2), ceiling)
}

// Holder is on whose account a call is open.
type Holder struct {
	// Caller tells callers apart. One who is not verified goes by address, since credentials are free to make up.
	Caller string
	// Agent is "" if no other agent could be crowded out.
	Agent string
	// Forwarded is set for a call that goes on to an agent, which may hold it for long.
	Forwarded bool
	// Stranger is set for a caller who must leave room for those with a better credential.
	Stranger bool
}

// shareFactor is how many times what is still free one account may hold. Alone, that is three quarters.
const shareFactor = 3

// account is a caller, an agent or all strangers.
type account struct {
	kind accountKind
	name string
}

type accountKind byte

const (
	noAccount accountKind = iota
	callerAccount
	agentAccount
	strangersAccount
)

// accounts lists those that a call is charged to, the caller's first.
func (h Holder) accounts() (all [3]account) {
	all[0] = account{callerAccount, h.Caller}
	if h.Agent != "" {
		all[1] = account{agentAccount, h.Agent}
	}
	if h.Stranger {
		all[2].kind = strangersAccount
	}
	return all
}

// balances is what each account holds. It keeps only those that hold something.
type balances map[account]int64

func (b *balances) add(holder Holder, amount int64) {
	if *b == nil {
		*b = balances{}
	}
	for _, of := range holder.accounts() {
		if of.kind == noAccount {
			continue
		}
		if sum := (*b)[of] + amount; sum == 0 {
			delete(*b, of)
		} else {
			(*b)[of] = sum
		}
	}
}
