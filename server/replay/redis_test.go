//go:build replicas

package replay

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	h "github.com/sentinel/sentinel/test/harness"
)

func connect(t *testing.T, url string) *store.Redis {
	t.Helper()
	shared, err := store.OpenRedis(t.Context(), config.Storage{RedisURL: config.Secret(url)}, true, slog.New(slog.DiscardHandler))
	h.Must(t, err)
	t.Cleanup(func() { _ = shared.Close() })
	return shared
}

func TestOnceInRedis(t *testing.T) {
	server := h.NewRedis(t)
	shared, late := connect(t, server.URL), time.Now().Add(time.Hour)
	once := NewOnce(shared, "jti")
	testOnce(t, once, NewOnce(connect(t, server.URL), "jti"))
	h.Must(t, NewOnce(shared, "another").Accept(t.Context(), "ann", "long", late))

	_, err := NewStore(shared).Flush(t.Context())
	h.Must(t, err)
	h.Equal(t, "a replay after a flush", errors.Is(once.Accept(t.Context(), "ann", "long", late), ErrReplay), true)
	server.Stop()
	h.Equal(t, "without Redis", once.Accept(t.Context(), "ann", "unseen", late), ErrUnavailable)
}

func TestRedisIsBoundedAndForgetsNoLiveNonce(t *testing.T) {
	s := NewStore(connect(t, h.NewRedis(t).URL))
	s.capacity, s.callerCapacity = 3, 2
	life := time.Hour
	spend := func(caller, value string, want error) Ticket {
		t.Helper()
		ticket, err := s.spend(t.Context(), caller, nonce{value: value}, checkTime{now: int64(life)})
		h.Equal(t, caller+"'s "+value, err, want)
		return ticket
	}
	first := spend("ann", "1", nil)
	spend("ann", "2", nil)
	spend("ann", "3", errCallerFull)
	spend("ben", "1", nil)
	spend("ben", "2", ErrFull)
	spend("ann", "1", errSeen)

	first.Return(t.Context())
	spend("ann", "1", nil)
	first.Return(t.Context()) // which must not free the later use
	spend("ann", "1", errSeen)

	flushed, err := s.Flush(t.Context())
	h.Must(t, err)
	h.Equal(t, "flushed", flushed, 3)
	spend("ann", "3", nil)
	spend("ann", "4", nil)

	time.Sleep(2 * time.Millisecond)
	life = time.Millisecond
	spend("ann", "3", nil)
}
