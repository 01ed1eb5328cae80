package telemetry

import (
	"fmt"
	"maps"
	"sync"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// maxFindingSeries bounds the rules and detectors that reloads and bundles can add up to.
const maxFindingSeries = 2000

func (f Finding) mode() string {
	if f.Shadow {
		return "shadow"
	}
	return "enforce"
}

// appendContent says what was found and who approved. Attributes are flat in OpenTelemetry, so a finding is one string.
func (rec *Record) appendContent(fields []field) []field {
	if len(rec.Findings) > 0 {
		items := make([]string, len(rec.Findings))
		for i, f := range rec.Findings {
			items[i] = fmt.Sprintf("direction=%s detector=%s place=%s count=%d", f.Direction, f.Detector, f.Place, f.Count)
			if f.Rule != "" { // last, since it alone may hold a space
				items[i] += fmt.Sprintf(" action=%s mode=%s rule=%s", f.Action, f.mode(), f.Rule)
			}
		}
		fields = append(fields, list("a2a.content.findings", items))
	}
	if rec.ApprovalID != "" {
		fields = append(fields, text("a2a.approval.id", rec.ApprovalID))
	}
	if len(rec.Approvers) > 0 {
		fields = append(fields, list("a2a.approval.approvers", rec.Approvers))
	}
	return fields
}

// findingTable sums findings that differ only in their counts. The zero value works.
type findingTable struct {
	mu   sync.Mutex
	sums map[Finding]int64
}

func (t *findingTable) add(findings []Finding) {
	if len(findings) == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sums == nil {
		t.sums = map[Finding]int64{}
	}
	for _, key := range findings {
		count := key.Count
		key.Count = 0
		if t.sums[key] == 0 && len(t.sums) >= maxFindingSeries {
			key.Rule, key.Detector, key.Place = overflowLabel, overflowLabel, overflowLabel
		}
		t.sums[key] += int64(count)
	}
}

func (t *findingTable) observe(o metric.Observer, counter metric.Int64Observable) {
	t.mu.Lock()
	sums := maps.Clone(t.sums) // so that no request waits while metrics are read
	t.mu.Unlock()
	for f, sum := range sums {
		o.ObserveInt64(counter, sum, metric.WithAttributes(
			attribute.String("rule", f.Rule), attribute.String("detector", f.Detector), attribute.String("place", f.Place),
			attribute.String("direction", f.Direction), attribute.String("action", f.Action), attribute.String("mode", f.mode())))
	}
}
