package history

import (
	"context"
	"time"
)

// Reach says how far back the history goes: the time of the oldest decision in each share. That of an empty share is zero.
type Reach struct {
	Allowed           time.Time `json:"allowed,omitzero"`
	VerifiedRefusals  time.Time `json:"verified_refusals,omitzero"`
	StrangersRefusals time.Time `json:"strangers_refusals,omitzero"`
	// Lost counts the decisions that no replica could store. The last was lost at LostAt, which is within the retention.
	Lost   int64     `json:"lost"`
	LostAt time.Time `json:"lost_at,omitzero"`
}

// Reach reads how far back the history goes.
func (s *Store) Reach(ctx context.Context) (reach Reach, _ error) {
	db, err := s.open(ctx)
	if err != nil {
		return reach, err
	}
	states, err := readShares(ctx, db)
	cutoff := s.cutoff()
	for share, oldest := range [shareCount]*time.Time{&reach.Allowed, &reach.VerifiedRefusals, &reach.StrangersRefusals} {
		state := states[share]
		if state.oldest != 0 {
			*oldest = timeOfKey(max(state.oldest, firstKeyAt(cutoff)))
		}
		if state.lost > 0 && state.lostAt >= cutoff.UnixMilli() {
			reach.Lost += state.lost
			if at := time.UnixMilli(state.lostAt).UTC(); at.After(reach.LostAt) {
				reach.LostAt = at
			}
		}
	}
	return reach, err
}
