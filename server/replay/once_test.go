package replay

import (
	"errors"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestOnceInMemory(t *testing.T) {
	once := NewOnce(nil, "jti")
	testOnce(t, once, once)
}

// testOnce takes two views of one set.
func testOnce(t *testing.T, one, other *Once) {
	ctx, late, soon := t.Context(), time.Now().Add(time.Hour), time.Now().Add(time.Second)
	wantReplay := func(what string, err error) {
		t.Helper()
		h.Equal(t, what+" is a replay", errors.Is(err, ErrReplay), true)
	}
	h.Must(t, one.Accept(ctx, "ann", "long", late))
	h.Must(t, one.Accept(ctx, "ann", "short", soon))
	h.Must(t, other.Accept(ctx, "ben", "long", late))
	wantReplay("an id whose time is over", one.Accept(ctx, "ann", "new", time.Now()))

	h.Eventually(t, "the short one is forgotten", func() bool { return other.Accept(ctx, "ann", "short", late) == nil })
	h.Equal(t, "forgotten early", time.Now().Before(soon), false)
	wantReplay("the long one", other.Accept(ctx, "ann", "long", late))
}
