package pipeline

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/push"
)

func (c *call) checkWebhook() error {
	if c.parsed.Push == nil {
		return nil
	}
	return c.Webhooks.Check(c.ctx, c.parsed.Push)
}

// openHook swaps the caller's webhook for a relay URL, if the gateway is to deliver.
func (c *call) openHook() (err error) {
	config := c.parsed.Push
	if config == nil || !c.Config.Security.Push.Relays() {
		return nil
	}
	task := ""
	if c.parsed.TaskID != "" {
		task = c.ownership.TaskKey(c.parsed.TaskID)
	}
	var shape a2a.Version
	if c.Agent.Config.Translate {
		shape = c.parsed.Version
	}
	c.hook, err = c.Relay.Open(c.ctx, c.Agent.Config.ID(), task, config.ID, push.Webhook{
		Version: shape, URL: config.URL, Token: config.Token, Authorization: config.Authorization,
		Tenant: c.parsed.Tenant, Owner: []byte(c.caller.Owner), FormerOwners: c.caller.Owners()[1:], OwnerName: c.ownerName(),
		Facts: c.webhookFacts(), Held: c.notificationsStart(), Parties: c.webhookParties(),
	}, config.ID != "" || c.parsed.Operation.SendsMessage())
	if err == nil {
		*c.parsed = *c.parsed.WithPushURL(c.relayBase() + c.hook.Path()) // in place, or c.ownership would keep the first body
	}
	return err
}

// restoreWebhooks puts the caller's own URLs back where an agent shows relay URLs, and hides all others.
func (x *Exchange) restoreWebhooks(out *output) error {
	text, err := x.Relay.RestoreFor(x.ctx, out.owners, out.text())
	if err != nil {
		return err
	}
	return out.setText(text)
}

// relayBase never comes from a header: that would let the caller aim the agent anywhere.
func (c *call) relayBase() string {
	if c.Config.ExternalURL != "" {
		return c.Config.ExternalURL
	}
	return c.Frontend.ListenerURL()
}

// ownerName is whom a webhook is told that a notification is for. It cannot be forged.
func (c *call) ownerName() string {
	name := escapeHeaderValue(c.caller.Subject)
	if !c.caller.Verified {
		owner := sha256.Sum256([]byte(c.caller.Owner))
		name = fmt.Sprintf("%s%x", auth.UnverifiedPrefix, owner[:12])
	}
	if c.Record.EndUser != "" {
		name += " " + escapeHeaderValue(c.Record.EndUser)
	}
	return name
}

// updateHook updates the relay from the agent's answer to a push create or delete.
func (c *call) updateHook(out *output) error {
	creates := c.parsed.Operation == a2a.CreatePush && c.hook != nil
	if !creates && c.parsed.Operation != a2a.DeletePush {
		return nil
	}
	ctx := fair.As(context.WithoutCancel(c.ctx), fair.Webhooks, c.caller.Owner)
	id, ok := c.parsed.PushOutcome(out.body)
	switch ok = ok && !out.failed(); {
	case ok && creates:
		return c.Relay.Confirm(ctx, c.hook, cmp.Or(id, c.parsed.Push.ID))
	case ok:
		return c.Relay.Revoke(ctx, c.ownership.TaskKey(c.parsed.TaskID), c.parsed.PushID)
	case creates:
		c.Relay.Abandon(ctx, c.hook)
	}
	return nil
}
