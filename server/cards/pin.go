package cards

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/server/store"
)

// maxAttempts bounds the retries of a write that loses a race with another gateway.
const maxAttempts = 8

// Pin is the durable record of which card is accepted for one agent at one URL.
// Gateways may share it: a change is made only to the revision that it was decided on.
type Pin struct {
	db  *store.DB
	key pinKey

	mu    sync.Mutex // held to replace state
	state atomic.Pointer[pinState]
}

type pinKey struct{ agent, url string }

// pinState is replaced, never changed.
type pinState struct {
	revision  int64 // 0 until there is a row
	inherited bool  // from another pin, and yet to be stored

	Accepted   *VerifiedCard `json:"accepted"`
	Pending    *VerifiedCard `json:"pending,omitempty"`
	Since      time.Time     `json:"since,omitzero"` // when Pending was first seen
	Rejected   []string      `json:"rejected,omitempty"`
	AcceptedAt time.Time     `json:"accepted_at,omitzero"`
	// Former is the identity of the card that was accepted before. During an upgrade some instances still show it.
	Former string `json:"former,omitempty"`
}

// LoadPin reads an agent's pin, and writes nothing.
func LoadPin(ctx context.Context, db *store.DB, agent, url string) (*Pin, error) {
	pin := &Pin{db: db, key: pinKey{agent, digestOf(url)}}
	pin.state.Store(&pinState{})
	return pin, pin.refresh(ctx)
}

// Accepted returns the verified card in force, or nil before the first.
func (p *Pin) Accepted() *VerifiedCard { return p.state.Load().Accepted }

// Refresh takes up what other gateways have written to pins. When that is nothing, it costs one small query.
func Refresh(ctx context.Context, db *store.DB, pins []*Pin) error {
	revisions := map[pinKey]int64{}
	err := db.Each(ctx, func(rows *sql.Rows) error {
		var (
			key      pinKey
			revision int64
		)
		err := rows.Scan(&key.agent, &key.url, &revision)
		revisions[key] = revision
		return err
	}, `SELECT agent, url, revision FROM card_pins`)
	for _, pin := range pins {
		if revisions[pin.key] > pin.state.Load().revision {
			err = errors.Join(err, pin.refresh(ctx))
		}
	}
	return err
}

// Forget removes the pin of an agent that will not come back.
func (p *Pin) Forget(ctx context.Context) error {
	_, err := p.db.Exec(ctx, `DELETE FROM card_pins WHERE agent = $1 AND url = $2`, p.key.agent, p.key.url)
	return err
}

func (p *Pin) refresh(ctx context.Context) error {
	return p.update(ctx, func(*pinState) (bool, error) { return false, nil })
}

// update gives decide a copy of the newest state, and stores it if decide has changed it.
func (p *Pin) update(ctx context.Context, decide func(*pinState) (changed bool, _ error)) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for range maxAttempts {
		if err := p.read(ctx); err != nil {
			return fmt.Errorf("read the pinned card: %w", err)
		}
		next := *p.state.Load()
		if changed, err := decide(&next); err != nil || !changed {
			return err
		}
		stored, err := p.write(ctx, &next)
		if err != nil {
			return fmt.Errorf("store the pinned card: %w", err)
		}
		if stored {
			p.state.Store(&next)
			return nil
		}
	}
	return errors.New("other gateways keep changing the pinned card")
}

func (p *Pin) read(ctx context.Context) error {
	var (
		state pinState
		text  []byte
	)
	err := p.db.QueryRow(ctx, `SELECT revision, state FROM card_pins WHERE agent = $1 AND url = $2 AND revision <> $3`,
		p.key.agent, p.key.url, p.state.Load().revision).Scan(&state.revision, &text)
	if errors.Is(err, sql.ErrNoRows) {
		return nil
	}
	if err == nil {
		err = json.Unmarshal(text, &state)
	}
	for _, verified := range []*VerifiedCard{state.Accepted, state.Pending} {
		if err == nil && verified != nil {
			err = verified.parse()
		}
	}
	if err == nil {
		p.state.Store(&state)
	}
	return err
}

// write reports false if the row has moved on from the revision that next was made from.
func (p *Pin) write(ctx context.Context, next *pinState) (bool, error) {
	text, err := json.Marshal(next)
	if err != nil {
		return false, err
	}
	next.revision, next.inherited = next.revision+1, false
	rows, err := p.db.Exec(ctx, `INSERT INTO card_pins (agent, url, revision, state) VALUES ($1, $2, $3, $4)
		ON CONFLICT (agent, url) DO UPDATE SET revision = excluded.revision, state = excluded.state
		WHERE card_pins.revision = excluded.revision - 1`, p.key.agent, p.key.url, next.revision, string(text))
	return rows == 1, err
}
