package manage

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/internal/history"
)

const (
	tallyStep  = 5 * time.Second
	tallySteps = int64(time.Hour / tallyStep)
	// maxTallied bounds the rules that are counted, since each reload may bring new names.
	maxTallied = 50_000
)

// tally counts records: by time for an hour, and by cause since the start.
type tally struct {
	mu     sync.Mutex
	steps  [tallySteps]step
	hits   map[string]uint64 // by rule
	causes map[Cause]uint64
}

type step struct {
	number                   int64
	allowed, blocked, failed uint64
}

// Cause is why requests were refused, or failed. Rule is set only if that is what refused them. Both words are the gateway's or the operator's own.
type Cause struct{ Reason, Rule string }

func stepAt(at time.Time) int64 { return at.UnixNano() / int64(tallyStep) }

func (t *tally) add(e *history.Entry) {
	number := stepAt(time.Now())
	t.mu.Lock()
	defer t.mu.Unlock()
	now := &t.steps[number%tallySteps]
	if now.number != number {
		*now = step{number: number}
	}
	switch e.Outcome {
	case history.Blocked:
		now.blocked++
	case history.Failed:
		now.failed++
	default:
		now.allowed++
	}
	if e.RuleRefused() {
		count(&t.causes, Cause{e.Reason, e.Rule})
	} else if e.Outcome != history.Allowed {
		count(&t.causes, Cause{Reason: e.Reason})
	}
	for _, rule := range []string{e.Rule, e.ShadowRule} {
		if rule != "" {
			count(&t.hits, rule)
		}
	}
}

func count[K comparable](counts *map[K]uint64, key K) {
	if *counts == nil {
		*counts = map[K]uint64{}
	}
	if len(*counts) < maxTallied || (*counts)[key] > 0 {
		(*counts)[key]++
	}
}

// Period is the requests that ended in a stretch of time.
type Period struct {
	Start                    time.Time
	Allowed, Blocked, Failed uint64
}

// Timeline returns so many periods of one length, up to now, the oldest first. Together they span at most an hour.
func (r *Recent) Timeline(periods int, length time.Duration) []Period {
	perPeriod := int64(length / tallyStep)
	first := (stepAt(time.Now())/perPeriod - int64(periods) + 1) * perPeriod
	timeline := make([]Period, periods)
	r.tally.mu.Lock()
	defer r.tally.mu.Unlock()
	for i := range timeline {
		start := first + int64(i)*perPeriod
		timeline[i].Start = time.Unix(0, start*int64(tallyStep))
		for number := start; number < start+perPeriod; number++ {
			if counted := r.tally.steps[number%tallySteps]; counted.number == number {
				timeline[i].Allowed += counted.allowed
				timeline[i].Blocked += counted.blocked
				timeline[i].Failed += counted.failed
			}
		}
	}
	return timeline
}

// CountedCause is a Cause, and how often it has come since the start.
type CountedCause struct {
	Cause
	Count uint64
}

// TopCauses lists up to most of the commonest.
func (r *Recent) TopCauses(most int) (top []CountedCause) {
	r.tally.mu.Lock()
	for cause, count := range r.tally.causes {
		top = append(top, CountedCause{cause, count})
	}
	r.tally.mu.Unlock()
	slices.SortFunc(top, func(a, b CountedCause) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Reason, b.Reason), cmp.Compare(a.Rule, b.Rule))
	})
	return top[:min(len(top), most)]
}

// Hits counts, by a rule's name, the calls that it has decided since the start, or would have as a shadow.
func (r *Recent) Hits() map[string]uint64 {
	r.tally.mu.Lock()
	defer r.tally.mu.Unlock()
	return maps.Clone(r.tally.hits)
}
