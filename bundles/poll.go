package bundles

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

const (
	// A source that cannot be reached is tried again after firstRetry, or poll_interval if that
	// is shorter. The pause then doubles, up to poll_interval or longestRetry if that is longer.
	firstRetry   = time.Second
	longestRetry = 5 * time.Second
	// jitter is the share of a pause that is left to chance, so that gateways drift apart.
	jitter = 0.2
)

// Poll pulls until ctx is done, and calls offer whenever a bundle waits to be activated.
// A feed that has only just been pulled begins with a pause.
func (f *Feed) Poll(ctx context.Context, offer func()) {
	defer f.client.CloseIdleConnections()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(f.untilDue()):
		}
		if f.Pull(ctx) != nil {
			continue
		}
		if newest, lastGood := f.Candidates(); newest != lastGood || !f.Active() {
			offer()
		}
	}
}

func (f *Feed) untilDue() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	return time.Until(f.due)
}

// schedule sets the time of the next pull, after one that ended with err.
func (f *Feed) schedule(err error) {
	pause := f.config.PollInterval
	if errors.Is(err, ErrUnavailable) {
		f.backoff = min(max(2*f.backoff, min(pause, firstRetry)), max(pause, longestRetry))
		pause = f.backoff
	} else {
		f.backoff = 0
	}
	f.due = time.Now().Add(time.Duration(float64(pause) * (1 - jitter*rand.Float64()))) //nolint:gosec // jitter needs no secret
}
