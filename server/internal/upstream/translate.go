package upstream

import (
	"bytes"
	"context"
	"net/http"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

// sendTranslated writes the call in the agent's dialect, and what the agent says in the caller's.
func sendTranslated(ctx context.Context, req Request) (*Response, error) {
	held := req.Memory.Bytes()
	if err := req.Memory.Borrow(ctx, protocol.TranslationCost(req.Call.Body)); err != nil {
		return nil, &UnsentError{err}
	}
	translation, sent, err := protocol.Translate(req.Call, req.To.Dialect)
	if err != nil {
		req.Memory.ShrinkTo(held)
		return nil, &UnsentError{err}
	}
	req.Memory.ShrinkTo(held + sent.Size())
	req.Call = sent
	translation.Header(req.Header)
	resp, err := sendAsItIs(ctx, req)
	if err != nil {
		return nil, err
	}
	if resp.RequestDropped || len(sent.Body) <= SmallBody {
		req.Memory.ShrinkTo(req.Memory.Bytes() - sent.Size())
	}
	translation.AnswerHeader(resp.Header)
	resp.Body = &translatedBody{Body: resp.Body, ctx: ctx, memory: req.Memory, translation: translation, resp: resp, agents: &a2a.Call{Binding: sent.Binding}}
	return resp, nil
}

type translatedBody struct {
	Body
	ctx         context.Context
	memory      *inflight.Reservation
	translation *protocol.Translation
	resp        *Response
	// agents reads an answer as the agent wrote it.
	agents *a2a.Call
}

// UntranslatedError says that an answer or an event could not be put into the caller's dialect.
type UntranslatedError struct {
	// Refusal is what the caller is told.
	Refusal error
	// Subject is what it was about, as far as that can be read.
	Subject a2a.Subject
}

func (e *UntranslatedError) Error() string { return e.Refusal.Error() }

func (e *UntranslatedError) Unwrap() error { return e.Refusal }

func (b *translatedBody) untranslated(own []byte, err error) error {
	subject, _ := b.agents.SubjectOf(own)
	return &UntranslatedError{err, subject}
}

// Answer changes the Response's status too, since only REST has an error's kind in it.
func (b *translatedBody) Answer() ([]byte, error) {
	held := b.memory.Bytes()
	own, err := b.Body.Answer()
	if err == nil {
		err = b.memory.Borrow(b.ctx, protocol.TranslationCost(own))
	}
	if err != nil {
		return nil, err
	}
	status, answer, err := b.translation.Answer(b.resp.Status, own)
	if err != nil {
		return nil, b.untranslated(own, err)
	}
	b.memory.ShrinkTo(held + int64(cap(answer)))
	b.translation.AnswerHeader(b.resp.Header) // trailers may have added to it
	if b.resp.Status = status; status < http.StatusBadRequest || !bytes.Equal(answer, own) {
		b.resp.Header.Set("Content-Type", "application/json")
	}
	return answer, nil
}

func (b *translatedBody) Next(beforeWait func() error) (a2a.Event, error) {
	held := b.memory.Bytes()
	own, err := b.Body.Next(beforeWait)
	if err == nil {
		err = b.memory.Borrow(b.ctx, protocol.TranslationCost(own.Data)+int64(len(own.Raw)))
	}
	if err != nil {
		return a2a.Event{}, err
	}
	event, err := b.translation.Event(own)
	if err != nil {
		return a2a.Event{}, b.untranslated(own.Data, err)
	}
	b.memory.ShrinkTo(held + int64(cap(event.Raw)))
	return event, nil
}
