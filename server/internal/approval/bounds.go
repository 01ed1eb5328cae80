package approval

import (
	"context"
	"database/sql"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

const (
	// These bound the content of pending requests.
	maxCallerBytes = 16 << 20
	maxTotalBytes  = 512 << 20

	retryAfter = time.Minute
)

// usage is how much of something is held: by one caller, by all unverified callers, and by everyone.
type usage struct{ own, unverified, all int64 }

func (u *usage) add(amount int64, own, verified bool) {
	if u.all += amount; own {
		u.own += amount
	}
	if !verified {
		u.unverified += amount
	}
}

// check refuses a caller who would pass a bound by taking more. Unverified callers together get half of the total.
func (u usage) check(more, perCaller, total int64, verified bool, what string) error {
	var refused *refusal.Error
	switch {
	case u.own+more > perCaller:
		refused = refusal.Hinted(refusal.RateLimited, "Wait for an approver to decide: you have all the %s that one caller may. See security.approvals", what)
	case u.all+more > total, !verified && u.unverified+more > (total+1)/2:
		refused = refusal.Hinted(refusal.GlobalLimit, "Try again later: callers like you have all the %s that they may together. See security.approvals", what)
	default:
		return nil
	}
	refused.RetryAfter = retryAfter
	return refused
}

// checkRoom refuses a request that would pass a bound on the open requests, or on their content.
func (p *presentation) checkRoom(ctx context.Context, tx *sql.Tx) error {
	var requests, bytes usage
	err := store.EachIn(ctx, tx, func(rows *sql.Rows) error {
		var account string
		var verified, size int64
		err := rows.Scan(&account, &verified, &size)
		requests.add(1, account == p.account, verified != 0)
		bytes.add(size, account == p.account, verified != 0)
		return err
	}, `SELECT account, verified, size FROM approvals WHERE status IN ('pending', 'approved') AND expires > $1 AND id <> $2`, p.now.UnixMilli(), p.request.ID)
	if err != nil {
		return err
	}
	settings := p.service.settings.Load()
	if err := requests.check(1, int64(settings.MaxPerCaller), int64(settings.MaxTotal), p.Caller.Verified, "open requests for approval"); err != nil {
		return err
	}
	return bytes.check(int64(len(p.content)), maxCallerBytes, maxTotalBytes, p.Caller.Verified, "content awaiting approval")
}
