package idempotency

import (
	"context"
	"slices"
	"sync"
	"time"
)

// InMemory returns a store for one process, and for senders who trust each other: they share its room.
func InMemory() Store {
	return &memory{outcomes: map[string]string{}, forgotten: time.Now().Add(-time.Millisecond)}
}

type memory struct {
	mu       sync.Mutex
	outcomes map[string]string
	claims   []claim // the oldest first
	// forgotten is the time up to which a page's form may have acted without being remembered.
	forgotten time.Time
}

type claim struct {
	id string
	at time.Time
}

func (m *memory) claim(_ context.Context, id, _ string, issued time.Time) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, known := m.outcomes[id]; known {
		return false, nil
	}
	for len(m.claims) >= maxForms || len(m.claims) > 0 && time.Since(m.claims[0].at) > life {
		delete(m.outcomes, m.claims[0].id)
		m.forgotten, m.claims = m.claims[0].at, m.claims[1:]
	}
	if !issued.After(m.forgotten) {
		return false, tooOld()
	}
	m.outcomes[id], m.claims = "", append(m.claims, claim{id, time.Now()})
	return true, nil
}

func (m *memory) finish(_ context.Context, id, outcome string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if outcome == "" {
		delete(m.outcomes, id)
		m.claims = slices.DeleteFunc(m.claims, func(c claim) bool { return c.id == id })
	} else if _, known := m.outcomes[id]; known {
		m.outcomes[id] = outcome
	}
	return nil
}

func (m *memory) hold(_ context.Context, id, _, outcome string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.outcomes[id] = outcome
	time.AfterFunc(secretLife, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.outcomes, id)
	})
	return nil
}

func (m *memory) outcome(_ context.Context, id string) (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.outcomes[id], nil
}
