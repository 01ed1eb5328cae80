package telemetry

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

const (
	// maxSeries bounds the product of labels that are each bounded.
	maxSeries = 10_000

	// No agent can have these names.
	registeredLabel = "(registered)"
	overflowLabel   = "(overflow)"
)

// labels are those of a decision. Each is a word of the gateway's or the operator's, or is empty.
type labels struct{ agent, operation, outcome, reason, rule string }

// series is the count of one kind of decision, and its labels in the form that the SDK takes.
type series struct {
	count atomic.Int64

	all                  metric.ObserveOption
	byAgent, byOperation []metric.RecordOption
}

// seriesTable finds a record's series without allocating. The zero value works.
type seriesTable struct {
	mu     sync.RWMutex
	agents map[string]bool // every one that the configuration has named
	known  map[labels]*series
}

func (t *seriesTable) nameAgents(names []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.agents == nil {
		t.agents = map[string]bool{}
	}
	for _, name := range names {
		t.agents[name] = true
	}
}

func (t *seriesTable) of(rec *Record) *series {
	key := labels{agent: rec.Agent, operation: rec.Operation, outcome: "allow", rule: rec.Rule}
	if rec.Blocked {
		key.outcome, key.reason = "deny", rec.BlockReason
	} else if rec.failed() {
		key.outcome, key.reason = "error", cmp.Or(rec.Failure, "http_5xx")
	}
	t.mu.RLock()
	if key.agent != "" && !t.agents[key.agent] {
		key.agent = registeredLabel
	}
	found := t.known[key]
	t.mu.RUnlock()
	if found == nil {
		return t.add(key)
	}
	return found
}

func (t *seriesTable) add(key labels) *series {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.known[key] == nil && len(t.known) >= maxSeries {
		key.agent, key.operation, key.rule = overflowLabel, overflowLabel, overflowLabel
	}
	if found := t.known[key]; found != nil {
		return found
	}
	key.operation = strings.Clone(key.operation) // an extra method's name is a part of the request's body
	agent, operation := attribute.String("agent", key.agent), attribute.String("operation", key.operation)
	added := &series{
		all: metric.WithAttributes(agent, operation,
			attribute.String("outcome", key.outcome), attribute.String("reason", key.reason), attribute.String("rule", key.rule)),
		byAgent:     []metric.RecordOption{metric.WithAttributes(agent)},
		byOperation: []metric.RecordOption{metric.WithAttributes(agent, operation)},
	}
	if t.known == nil {
		t.known = map[labels]*series{}
	}
	t.known[key] = added
	return added
}

// list is a copy, so that no request waits while metrics are read.
func (t *seriesTable) list() []*series {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Collect(maps.Values(t.known))
}
