package gateway

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"mime"
	"net"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
)

func (x *exchange) checkWebhook() error {
	if x.call.Push == nil {
		return nil
	}
	return x.Webhooks.Check(x.r.Context(), x.call.Push)
}

// openHook swaps the caller's webhook for a relay URL, if the gateway is to deliver.
func (x *exchange) openHook() (err error) {
	config := x.call.Push
	if config == nil || !x.Config.Security.Push.Relays() {
		return nil
	}
	task := ""
	if x.call.TaskID != "" {
		task = x.claim.TaskKey(x.call.TaskID)
	}
	x.hook, err = x.Relay.Open(x.r.Context(), x.agent.Config.ID(), task, config.ID, push.Webhook{
		URL: config.URL, Token: config.Token, Authorization: config.Authorization,
		Tenant: x.call.Tenant, Owner: []byte(x.caller.Owner), FormerOwners: x.caller.Owners()[1:], OwnerName: x.ownerName(),
	}, config.ID != "" || x.call.Operation.SendsMessage())
	if err == nil {
		x.call = x.call.WithPushURL(x.relayBase() + x.hook.Path())
	}
	return err
}

// restoreWebhooks puts the caller's own URLs back where an agent shows relay URLs, and hides all others.
func (x *exchange) restoreWebhooks(ctx context.Context, answer []byte) ([]byte, error) {
	return x.Relay.RestoreFor(ctx, x.caller.Owners(), answer)
}

// relayBase never comes from a header: that would let the caller aim the agent anywhere.
func (x *exchange) relayBase() string {
	if x.Config.ExternalURL != "" {
		return x.Config.ExternalURL
	}
	local, _ := x.r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if x.r.TLS != nil {
		return "https://" + local.String()
	}
	return "http://" + local.String()
}

// ownerName is whom a webhook is told that a notification is for. It cannot be forged.
func (x *exchange) ownerName() string {
	name := escapeHeaderValue(x.caller.Subject)
	if !x.caller.Verified {
		owner := sha256.Sum256([]byte(x.caller.Owner))
		name = fmt.Sprintf("%s%x", auth.UnverifiedPrefix, owner[:12])
	}
	if x.record.EndUser != "" {
		name += " " + escapeHeaderValue(x.record.EndUser)
	}
	return name
}

// settleHook keeps the relay in step with the agent's answer to a push create or delete.
func (x *exchange) settleHook(status int, answer []byte) error {
	creates := x.call.Operation == a2a.CreatePush && x.hook != nil
	if !creates && x.call.Operation != a2a.DeletePush {
		return nil
	}
	ctx := fair.As(context.WithoutCancel(x.r.Context()), fair.Webhooks, x.caller.Owner)
	id, ok := x.call.PushOutcome(answer)
	switch ok = ok && status < http.StatusBadRequest; {
	case ok && creates:
		return x.Relay.Confirm(ctx, x.hook, cmp.Or(id, x.call.Push.ID))
	case ok:
		return x.Relay.Revoke(ctx, x.claim.TaskKey(x.call.TaskID), x.call.PushID)
	case creates:
		x.Relay.Abandon(ctx, x.hook)
	}
	return nil
}

// serveNotification takes what an agent posts to a relay URL. The URL is the credential, so no record has it.
func (g *gateway) serveNotification(w http.ResponseWriter, r *http.Request) {
	x := g.newExchange(w, r)
	defer g.Recorder.End(x.record)
	x.path, x.record.Path, x.record.Route = push.Prefix, push.Prefix, push.Prefix+"{secret}"
	x.record.Protocol, x.record.Operation = string(a2a.REST), "push/accept"
	x.finish(x.acceptNotification)
}

func (x *exchange) acceptNotification() error {
	ctx := x.r.Context()
	if err := x.checkHost(x.r, x.client); err != nil {
		return err
	}
	hook, err := x.findHook(chi.URLParam(x.r, "*"))
	if err != nil {
		return err
	}
	if agent := x.Agents.Find(hook.Agent()); agent != nil {
		x.record.Agent, x.record.ResourceID = agent.Config.Name, agent.Config.ID()
	}
	if x.r.Method != http.MethodPost {
		return &refusal.Error{Reason: refusal.MethodNotAllowed, Allow: http.MethodPost}
	}
	body, err := x.readBody(a2a.MaxEventSize)
	if err != nil {
		return err
	}
	mediaType, _, _ := mime.ParseMediaType(x.r.Header.Get("Content-Type"))
	if mediaType != "application/a2a+json" {
		mediaType = "application/json"
	}
	if err := x.Relay.AcceptAmong(ctx, hook, x.Agents.Aliases(hook.Agent()), mediaType, body); err != nil {
		return err
	}
	x.allowWrite()
	x.record.Status = http.StatusOK
	writeStatus(x.w, http.StatusOK, "queued")
	return nil
}

// findHook counts only guesses against an address, since one agent notifies for all its callers.
func (x *exchange) findHook(secret string) (*push.Hook, error) {
	ctx, kind := x.r.Context(), fair.Notifications
	if !x.Relay.Recognises(secret) {
		if err := x.limit("ip", x.Limits.IP(ctx, x.client.Addr)); err != nil {
			return nil, err
		}
		kind = fair.Strangers
	}
	hook, err := x.Relay.Find(fair.As(ctx, kind, limits.AddressKey(x.client.Addr)), secret)
	if hook == nil && err == nil {
		err = refusal.Hinted(refusal.NotFound, "Stop posting here: no push config has this URL")
	}
	return hook, err
}
