package pipeline

import (
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/refusal"
)

// maxQueuedBytes is part of what every stream takes, so it is not reserved.
const maxQueuedBytes = 4 << 10

// eventQueue holds events that have passed the filters, so that those which arrived together leave in one write.
// It is sent before the gateway waits for the agent, so an event that comes alone is not delayed.
type eventQueue struct {
	events []a2a.Event
	bytes  int
}

func (c *call) queueEvent(event a2a.Event) error {
	if cap(event.Raw) > maxQueuedBytes { // it goes alone, so that it is not copied
		if err := c.sendQueued(); err != nil {
			return err
		}
	}
	c.queued.events, c.queued.bytes = append(c.queued.events, event), c.queued.bytes+cap(event.Raw)
	slowFilter := c.answers != nil && c.answers.rules.AsksCheckers() // this event would wait for the next one's verdict
	if c.queued.bytes > maxQueuedBytes || slowFilter {
		return c.sendQueued()
	}
	return nil
}

func (c *call) sendQueued() error {
	events := c.queued.events
	if c.queued = (eventQueue{}); len(events) > 0 && c.Frontend.Send(events...) != nil {
		return refusal.New(refusal.CallerLeft)
	}
	return nil
}
