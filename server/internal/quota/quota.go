// Package quota counts calls, or their cost, against limits for a day or a month.
//
// A call is counted in the database before it goes on, so the count survives a crash and is one
// across replicas. A quota of calls is never overshot. A quota of cost can be, by the calls that
// were open when it ran out. Calls that come together share one commit. Periods are those of UTC.
package quota

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/sentinel/sentinel/compiler"
)

// Account is whom a quota with `each: user` counts for.
type Account struct {
	// Key tells accounts apart, and Name is shown to the operator.
	Key, Name string
}

// counter is one quota in one period.
type counter struct {
	quota        *compiler.Quota
	id           string
	begins, ends time.Time
}

// counterOf leaves the limit and the conditions out of the id, so that changing them keeps the count.
func counterOf(quota *compiler.Quota, now time.Time) counter {
	year, month, day := now.UTC().Date()
	c := counter{quota: quota, begins: time.Date(year, month, day, 0, 0, 0, 0, time.UTC)}
	if c.ends = c.begins.AddDate(0, 0, 1); quota.Period == compiler.PeriodMonth {
		c.begins = time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
		c.ends = c.begins.AddDate(0, 1, 0)
	}
	c.id = digest(quota.Name, quota.Count, quota.Period, c.begins.Format(time.DateOnly))
	return c
}

func digest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:16])
}

// ExceededError is the error of a call that a quota has no room for.
type ExceededError struct {
	Quota  *compiler.Quota
	Resets time.Time
}

func (e *ExceededError) Error() string { return "the quota " + e.Quota.Name + " is used up" }
