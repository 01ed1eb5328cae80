package pipeline

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/quota"
	"github.com/sentinel/sentinel/server/refusal"
)

// takeQuotas counts the call in the quotas that policy has named. It comes after every other limit, so that what they refuse costs nothing.
func (c *call) takeQuotas() (err error) {
	if len(c.decision.Quotas) == 0 {
		return nil
	}
	if c.Quotas == nil {
		return refusal.Caused(refusal.PolicyError, errors.New("a quota counts the call, and this handler was built without quotas"))
	}
	var counting []*compiler.Quota
	for i, configured := range c.Config.Security.Quotas {
		if slices.Contains(c.decision.Quotas, configured.Name) {
			counting = append(counting, &c.Config.Security.Quotas[i])
		}
	}
	c.quotas, err = c.Quotas.Take(counting, c.quotaAccount(), time.Now())
	exceeded, isUsedUp := errors.AsType[*quota.ExceededError](err)
	if !isUsedUp {
		return refusal.OfStorage(err)
	}
	c.Record.Reason = exceeded.Error()
	return &refusal.Error{
		Reason: refusal.QuotaExceeded, RetryAfter: max(time.Until(exceeded.Resets), time.Second),
		Hint: fmt.Sprintf("The quota '%s' of %d a %s is used up. Wait until %s, or ask the operator to raise it",
			exceeded.Quota.Name, exceeded.Quota.Limit, exceeded.Quota.Period, exceeded.Resets.Format(time.RFC3339)),
	}
}

// quotaAccount is the person behind a call, whichever agents it has come through.
func (c *call) quotaAccount() quota.Account {
	if c.group() != "" || c.caller.Key == "" { // an unverified name is free to make up
		return quota.Account{Key: c.holder.Caller, Name: c.holder.Caller}
	}
	key, _ := auth.SplitOwner(c.caller.Key)
	return quota.Account{Key: key, Name: cmp.Or(c.Record.EndUser, c.caller.Subject)}
}

// chargeQuotas charges the quotas what the agent has reported so far, before the caller sees the report.
func (c *call) chargeQuotas() { c.quotas.SetCost(c.work.Cost()) }
