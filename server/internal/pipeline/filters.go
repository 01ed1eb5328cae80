package pipeline

import (
	"bytes"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content"
)

// filter learns from what an agent says, or changes it. Its error withholds the output.
type filter struct {
	on  kind
	run func(*Exchange, *output) error
}

// filters run in this order on everything that an agent says.
func filters() []filter {
	return []filter{
		{anAnswer | anEvent | aTaskList, ofCall((*call).noteAgentFault)},
		{anAnswer, ofCall((*call).updateHook)},
		{anAnswer | aTaskList, ofCall((*call).blameGateway)},
		{anAnswer | anEvent | aTaskList, ofCall((*call).hideTokens)},
		{anAnswer | anEvent | aTaskList, ofCall((*call).learnOwners)},
		{anAnswer | anEvent | aTaskList | aNotification, (*Exchange).restoreWebhooks},
		// What this one holds back of a stream passes no filter again, so those that hide something go before it.
		{anAnswer | anEvent | aTaskList | aNotification, (*Exchange).screenOutput},
		{anAnswer, ofCall((*call).plainSuccess)},
		// This one signs, so nothing may change the card after it.
		{anAnswer, ofCall((*call).rewriteExtendedCard)},
	}
}

// ofCall is for a filter that needs the call, and so cannot take notifications.
func ofCall(run func(*call, *output) error) func(*Exchange, *output) error {
	return func(_ *Exchange, out *output) error { return run(out.call, out) }
}

// kind is a set of the kinds of output.
type kind uint8

const (
	anAnswer kind = 1 << iota
	anEvent
	// aTaskList holds only the tasks that the caller may see, or the agent's error.
	aTaskList
	aNotification
)

// String is the name under which Rego knows one kind.
func (k kind) String() string {
	switch k {
	case anEvent:
		return "event"
	case aTaskList:
		return "task_list"
	case aNotification:
		return "notification"
	default:
		return "answer"
	}
}

// output is one thing that an agent says, in the dialect of whoever gets it.
type output struct {
	kind kind
	// call is nil for a notification.
	call *call
	// owners are the auth.Caller.Owners of whoever gets it.
	owners []string
	// screen is nil if nothing judges the content.
	screen *answerScreen

	// Only answers and task lists have a status and a header.
	status int
	header http.Header
	// body is the JSON document. It is nil in an event that has no data.
	body []byte
	// block is an event as a whole, with its body and its other lines.
	block []byte
	// releases go out before an event or a notification.
	releases []content.Release
}

// failed reports whether the agent answered with an HTTP error.
func (o *output) failed() bool { return o.status >= http.StatusBadRequest }

// text is every byte of the output.
func (o *output) text() []byte {
	if o.kind == anEvent {
		return o.block
	}
	return o.body
}

// setText replaces every byte, and updates an event's body from its block.
func (o *output) setText(text []byte) error {
	switch {
	case o.kind != anEvent:
		o.body = text
	case !bytes.Equal(text, o.block):
		event, err := a2a.NewEventReader(bytes.NewReader(text)).Next()
		o.block, o.body = event.Raw, event.Data
		return err
	}
	return nil
}

func (x *Exchange) runFilters(out *output) error {
	for _, filter := range x.filters {
		if filter.on&out.kind == 0 {
			continue
		}
		if err := filter.run(x, out); err != nil {
			return err
		}
	}
	return nil
}

// filterOutput runs the filters for the caller, with the memory that it takes to parse and replace the output.
func (c *call) filterOutput(out *output) error {
	out.call, out.owners, out.screen = c, c.caller.Owners(), c.answers
	held, size, cost := c.Memory.Bytes(), len(out.text()), parseCost(out.text())
	if c.parsed.Operation == a2a.ExtendedCard || bytes.Contains(out.text(), []byte("/push")) { // all else passes as it is
		cost += int64(size)
	}
	if c.answers != nil {
		cost += screenCost(out.text())
	}
	if out.kind != anEvent || cost > smallDocument { // a small event is part of what every stream takes
		if err := c.Borrow(cost); err != nil {
			return err
		}
	}
	err := c.runFilters(out)
	c.Memory.ShrinkTo(held + int64(max(len(out.text())-size, 0)))
	return err
}
