package inflight

import (
	"sync"
	"time"
)

const (
	// CheckInterval is how often the checks of open calls run.
	CheckInterval = time.Second
	// maxChecks run at once, so that one slow check does not hold up the rest.
	maxChecks = 16
)

// Check finds out whether a call may stay open.
type Check struct {
	// Key is the same for checks that give the same result. One of them runs for all their calls.
	Key string
	// Run returns the cause to end the calls with, or nil. It must bound its own time.
	Run func() error
}

// CheckNow runs the checks of the calls that match, without waiting for the next round or for their result.
func (t *Calls) CheckNow(matches func(Info) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for call := range t.checked {
		if !matches(call.Info) {
			continue
		}
		t.checked[call] = true
		select {
		case t.wake <- struct{}{}:
		default:
		}
	}
}

// watch starts the loop if call is the only one to check. The caller holds t.mu.
func (t *Calls) watch(call *Call) {
	t.checked[call] = false
	if t.wake == nil {
		t.wake = make(chan struct{}, 1)
		go t.checkUntilEmpty(t.wake)
	}
}

func (t *Calls) checkUntilEmpty(wake <-chan struct{}) {
	ticker := time.NewTicker(CheckInterval)
	defer ticker.Stop()
	for {
		all := false
		select {
		case <-ticker.C:
			all = true
		case <-wake:
		}
		due, more := t.takeDue(all)
		if !more {
			return
		}
		runChecks(due)
	}
}

// sharedCheck is one check, and the calls that its result holds for.
type sharedCheck struct {
	run   func() error
	calls []*Call
}

// takeDue groups the calls to check by their keys. Once it reports that there are no more, the loop must end.
func (t *Calls) takeDue(all bool) (due map[string]sharedCheck, more bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.checked) == 0 {
		t.wake = nil
		return nil, false
	}
	due = map[string]sharedCheck{}
	for call, isDue := range t.checked {
		if !all && !isDue {
			continue
		}
		t.checked[call] = false
		for _, check := range call.checks {
			due[check.Key] = sharedCheck{check.Run, append(due[check.Key].calls, call)}
		}
	}
	return due, true
}

func runChecks(due map[string]sharedCheck) {
	var running sync.WaitGroup
	slots := make(chan struct{}, maxChecks)
	for _, check := range due {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			if cause := check.run(); cause != nil {
				for _, call := range check.calls {
					call.End(cause)
				}
			}
		})
	}
	running.Wait()
}
