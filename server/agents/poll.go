package agents

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sentinel/sentinel/server/cards"
)

const (
	// maxFailedProbes in a row make an agent unhealthy.
	maxFailedProbes = 3
	// After a failed probe the next comes soon, and each wait is twice the last. While calls depend on it, it is at most longestRetry.
	firstRetry    = 250 * time.Millisecond
	longestRetry  = 2 * time.Second
	mostDoublings = 20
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
	reported string // the last word on the signature, which is not said twice
}

func (p *poller) run(ctx context.Context) {
	p.probe(ctx)
	close(p.probed)
	for {
		next, suspect := time.After(p.pause()), p.suspect
		if p.backsOff() {
			suspect = nil
		}
		select {
		case <-ctx.Done():
			return
		case <-next:
		case <-suspect:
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
		pause = min(pause, firstRetry<<min(p.failures-1, mostDoublings))
	}
	if p.failures > 0 && !p.backsOff() {
		pause = min(pause, longestRetry)
	}
	return pause
}

// backsOff reports whether probes are failing, and calls go on all the same.
func (p *poller) backsOff() bool {
	return p.failures > 0 && !p.Config.HealthCheck.Enabled && p.Healthy()
}

// probe fetches the card. It always tells health; the card itself is taken when
// a poll is due, or when the agent comes back and so may have been replaced.
func (p *poller) probe(ctx context.Context) {
	_ = p.history.save(ctx) // in case Start could not, which has logged why
	ejected := p.ejectedAt()
	fetched, err := p.fetchCards(ctx)
	if ctx.Err() != nil {
		return
	}
	if p.member != nil {
		defer p.afterInstanceProbe(ctx)
	}
	if err == nil && (p.failures > 0 || ejected != 0 || !time.Now().Before(p.cardDue)) {
		err = p.take(ctx, fetched)
	}
	before := p.state.Load()
	if err != nil {
		p.noteFailure(before, err)
		return
	}
	p.failures = 0
	p.state.Store(&state{probed: true, healthy: true})
	takenBack := ejected != 0 && p.member.ejected.CompareAndSwap(ejected, 0) // unless a call has failed since the probe began
	if (!before.healthy || takenBack) && p.Healthy() {
		p.log.Info("agent_healthy")
	}
}

// afterInstanceProbe takes the card of an instance that is down out of the count, so that it holds up no change.
func (p *poller) afterInstanceProbe(ctx context.Context) {
	p.member.pool.noteProbe()
	if p.state.Load().healthy || p.member.heard.Load() && p.member.shown.Load() == nil {
		return
	}
	if err := p.observeInstance(ctx, nil); err != nil && ctx.Err() == nil {
		p.log.Error("agent_card_not_stored", "error", err)
	}
}

// take judges a fetched card. It fails only if the agent is left without a card. Otherwise the accepted one stays until the database is back.
func (p *poller) take(ctx context.Context, fetched *cards.VerifiedCard) error {
	p.cardDue = time.Now().Add(p.Config.PollInterval)
	p.redirected.Store(nil)
	p.reportSignature(fetched)
	err := p.observe(ctx, fetched)
	if err == nil || p.pin.Accepted() == nil {
		return err
	}
	if ctx.Err() == nil {
		p.log.Error("agent_card_not_stored", "error", err)
	}
	return nil
}

func (p *poller) reportSignature(fetched *cards.VerifiedCard) {
	how := fetched.Verification
	word := fmt.Sprint(how, fetched.Doubt != nil)
	switch {
	case word == p.reported:
	case how.Trust != cards.Unsigned:
		p.log.Info("agent_card_verified", "trust", how.Trust, "form", how.Form, "alg", how.Algorithm, "kid", how.KeyID, "jwks", how.KeySet)
	case fetched.Doubt != nil:
		p.log.Warn("agent_card_unverified", "reason", fetched.Doubt)
	}
	p.reported = word
}

// noteFailure counts a failed probe. It takes several to make an agent unhealthy, but only one whose card fails verification.
func (p *poller) noteFailure(before *state, err error) {
	p.failures++
	refused := errors.Is(err, cards.ErrRefused)
	if before.healthy && p.failures < maxFailedProbes && !refused {
		p.log.Warn("agent_probe_failed", "error", err)
		return
	}
	p.state.Store(&state{probed: true, refused: refused || before.refused, problem: err})
	if refused && (!before.refused || p.failures == 1) {
		p.log.Error("agent_card_signature_failed", "error", err)
		p.reported = ""
	}
	switch {
	case !before.healthy && p.failures > 1:
	case !p.Healthy():
		p.log.Warn("agent_unhealthy", "error", err)
	default: // without a health check
		p.log.Warn("agent_card_unavailable", "error", err)
		if !before.probed {
			p.log.Info("agent_healthy")
		}
	}
}
