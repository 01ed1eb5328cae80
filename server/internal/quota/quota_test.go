package quota_test

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/internal/quota"
	"github.com/sentinel/sentinel/server/store/storetest"
)

func TestAPeriodEndsAtMidnightInUTC(t *testing.T) {
	counts := quota.New(storetest.Open(t), slog.New(slog.DiscardHandler))
	daily := &compiler.Quota{Name: "daily", Limit: 1, Period: compiler.PeriodDay, EachUser: true}
	monthly := &compiler.Quota{Name: "monthly", Limit: 2, Period: compiler.PeriodMonth}
	for _, step := range []struct{ at, resets string }{
		{"2028-02-27T23:59:59Z", ""},
		{"2028-02-28T00:59:59+01:00", "2028-02-28"},
		{"2028-02-28T00:00:00Z", ""},
		{"2028-02-28T12:00:00Z", "2028-03-01"}, // both are used up, and the later one counts
		{"2028-02-29T23:59:59Z", "2028-03-01"},
		{"2028-03-01T00:00:00Z", ""},
	} {
		now, _ := time.Parse(time.RFC3339, step.at)
		_, err := counts.Take([]*compiler.Quota{daily, monthly}, quota.Account{Key: "ann\x00\xff", Name: "ann\x00\xff"}, now)
		resets := ""
		if exceeded, ok := errors.AsType[*quota.ExceededError](err); ok {
			resets = exceeded.Resets.Format(time.DateOnly)
		} else if err != nil {
			t.Fatal(err)
		}
		if resets != step.resets {
			t.Errorf("at %s it resets on %q, want %q", step.at, resets, step.resets)
		}
	}
}
