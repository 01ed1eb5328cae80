package manage

import (
	"cmp"
	"context"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/internal/opencalls"
	"github.com/sentinel/sentinel/server/internal/quota"
	"github.com/sentinel/sentinel/server/refusal"
)

// The operations that records name.
const (
	OpBlock     = "blocks/add"
	OpUnblock   = "blocks/remove"
	OpCreateKey = "keys/create"
	OpRotateKey = "keys/rotate"
	OpRevokeKey = "keys/revoke"
)

// Controls are what the operator changes and counts while the gateway runs.
type Controls struct {
	Blocks *blocks.Store
	Keys   *apikeys.Store
	Quotas *quota.Store
	Calls  *opencalls.Lister
	// EndCutOff ends this gateway's open calls that have just been cut off, and counts them.
	EndCutOff func(context.Context) int
	// DropBlocked drops the queued notifications of those who have been cut off.
	DropBlocked func(context.Context) error
}

func (m *Manager) controlActions() map[string]action {
	return map[string]action{
		OpBlock: auditedAction(m, OpBlock, m.Block), OpUnblock: auditedAction(m, OpUnblock, m.Unblock),
		OpCreateKey: auditedAction(m, OpCreateKey, m.CreateKey), OpRotateKey: auditedAction(m, OpRotateKey, m.RotateKey), OpRevokeKey: auditedAction(m, OpRevokeKey, m.RevokeKey),
		"blocks/list": actionOf(func(ctx context.Context, _ struct{}) (BlockList, error) { return m.ListBlocks(ctx) }),
		"keys/list":   actionOf(func(ctx context.Context, _ struct{}) (KeyList, error) { return m.ListKeys(ctx) }),
		"calls/list":  actionOf(m.ListCalls), "quotas/list": actionOf(m.ListQuotas),
	}
}

// auditedAction makes an action of a change, which is recorded as the work of the token's holder.
func auditedAction[Order, Result any](m *Manager, operation string, change func(context.Context, Actor, Order) (Result, error)) action {
	return actionOf(func(ctx context.Context, order Order) (result Result, err error) {
		err = m.Audited(TokenHolder, operation, func(actor Actor) error {
			result, err = change(ctx, actor, order)
			return err
		})
		return result, err
	})
}

// name is who the actor is to other operators: an admin's email, or the subject.
func (a Actor) name() string { return cmp.Or(a.Record.Email, a.Record.Subject) }

// plainText trims what the operator has typed, and refuses what could not be shown or stored as it is.
func plainText(what, text string, most int) (string, error) {
	text = strings.TrimSpace(text)
	if len(text) > most || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return "", refusal.Hinted(refusal.InvalidRequest, "Give %s on one line, in at most %d bytes", what, most)
	}
	if strings.Contains(text, apikeys.Prefix) && len(text) > len(apikeys.Prefix)+32 {
		return "", refusal.Hinted(refusal.InvalidRequest, "Keep API keys out of %s, which is stored and logged. A key's id starts with %s", what, apikeys.IDPrefix)
	}
	return text, nil
}

// after is the time that a duration such as 90d or 1h30m leads to. For "" it is zero.
func after(what, duration string, now time.Time) (time.Time, error) {
	if duration = strings.TrimSpace(duration); duration == "" {
		return time.Time{}, nil
	}
	length, err := yamldoc.ParseDuration(duration)
	if err != nil || length <= 0 {
		return time.Time{}, refusal.Hinted(refusal.InvalidRequest, "Give %s as a duration above zero, such as 30m, 12h or 90d", what)
	}
	return now.Add(length), nil
}

// storedNow is the time as the database keeps it, so that an action's result is what a list shows later.
func storedNow() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }
