package agents

import (
	"context"
	"time"
)

const (
	// lostProbes in a row take an agent out.
	lostProbes = 3
	// After a lost probe the next comes soon, and then at most this far apart.
	firstRetry   = 250 * time.Millisecond
	longestRetry = 2 * time.Second
)

func (a *Agent) start() {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	a.stop = func() {
		cancel()
		<-done
		a.client.CloseIdleConnections()
	}
	go func() {
		defer close(done)
		(&poller{Agent: a}).run(ctx)
	}()
}

// poller is the one goroutine that probes an agent and changes its state.
type poller struct {
	*Agent
	failures int
	cardDue  time.Time
}

func (p *poller) run(ctx context.Context) {
	p.probe(ctx)
	close(p.probed)
	for {
		next := time.After(p.pause())
		select {
		case <-ctx.Done():
			return
		case <-next:
		case <-p.suspect:
			select { // however many calls fail, probes stay apart
			case <-ctx.Done():
				return
			case <-next:
			case <-time.After(firstRetry):
			}
		}
		p.probe(ctx)
	}
}

func (p *poller) pause() time.Duration {
	pause := p.Config.PollInterval
	if p.failures == 0 {
		pause = time.Until(p.cardDue)
	}
	if p.Config.HealthCheck.Enabled {
		pause = min(pause, p.Config.HealthCheck.Interval)
	}
	if p.failures > 0 {
		pause = min(pause, longestRetry, firstRetry<<min(p.failures-1, lostProbes))
	}
	return pause
}

// probe fetches the card. It always tells health; the card itself is taken when
// a poll is due, or when the agent comes back and so may have been replaced.
func (p *poller) probe(ctx context.Context) {
	fetched, err := p.fetchCards(ctx)
	if ctx.Err() != nil {
		return
	}
	before := p.state.Load()
	if err != nil {
		p.lose(before, err)
		return
	}
	after := state{cards: before.cards, healthy: true}
	if p.failures > 0 || !time.Now().Before(p.cardDue) {
		after.cards, p.cardDue = fetched, time.Now().Add(p.Config.PollInterval)
	}
	p.failures = 0
	p.state.Store(&after)
	if !before.healthy {
		p.log.Info("agent_healthy")
	}
}

func (p *poller) lose(before *state, err error) {
	p.failures++
	switch {
	case before.healthy && p.failures < lostProbes:
		p.log.Warn("agent_probe_failed", "error", err)
	case before.healthy || p.failures == 1:
		p.state.Store(&state{cards: before.cards})
		p.log.Warn("agent_unhealthy", "error", err)
	}
}
