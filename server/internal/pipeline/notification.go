package pipeline

import (
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
)

// FindHook returns the hook that a relay URL's secret names.
// It counts only guesses against an address, since one agent notifies for all its callers.
func (x *Exchange) FindHook(secret string) (*push.Hook, error) {
	turn := fair.Notifications
	if !x.Relay.Recognises(secret) {
		if err := x.LimitAddress(); err != nil {
			return nil, err
		}
		turn = fair.Strangers
	}
	hook, err := x.Relay.Find(fair.As(x.ctx, turn, limits.AddressKey(x.Client.Addr)), secret)
	if err != nil {
		return nil, err
	}
	if hook == nil {
		return nil, refusal.Hinted(refusal.NotFound, "Stop posting here: no push config has this URL")
	}
	x.NoteAgent(x.Agents.Find(hook.Agent()))
	return hook, nil
}

// Notify passes what an agent posted to hook through the filters, and queues it for the caller's webhook.
func (x *Exchange) Notify(hook *push.Hook, mediaType string, body []byte) (err error) {
	if version := hook.Version(); version != "" {
		held := x.Memory.Bytes()
		if err := x.Borrow(protocol.TranslationCost(body)); err != nil {
			return err
		}
		if mediaType, body, err = protocol.TranslateNotification(mediaType, body, version); err != nil {
			return err
		}
		x.Memory.ShrinkTo(held + int64(len(body)))
	}
	return x.Relay.AcceptFiltered(x.ctx, hook, x.Agents.Aliases(hook.Agent()), mediaType, body, func(owners []string) ([]byte, error) {
		out := output{kind: aNotification, owners: owners, body: body}
		err := x.runFilters(&out)
		return out.body, err
	})
}
