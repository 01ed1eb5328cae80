package limits

import (
	"context"

	"github.com/sentinel/sentinel/server/config"
)

// Share is the former name of Reservation.
//
// Deprecated: use Reservation.
type Share = Reservation

// Work is GroupWork for a caller in no group.
//
// Deprecated: use GroupWork.
func (l *Limits) Work(ctx context.Context, slots *Slots, agent *config.Agent, caller string, startsWork bool) (*Reservation, *Exceeded) {
	return l.GroupWork(ctx, slots, agent, caller, "", startsWork)
}
