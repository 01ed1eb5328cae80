package idempotency

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// counter sends forms whose act counts its runs, and returns a secret.
type counter struct {
	store Store
	runs  int
}

func (c *counter) send(ctx context.Context, form Form) (*string, error) {
	return Do(ctx, c.store, form, func(ctx context.Context) (*string, error) {
		c.runs++
		return new("the-secret"), ctx.Err()
	})
}

func TestAFormActsOnceThoughItsRequestIsDropped(t *testing.T) {
	c := counter{store: InMemory()}
	form := Form{"ann", NewNonce(), "rotate"}
	if _, err := Do(t.Context(), c.store, form, func(context.Context) (*string, error) { return nil, errors.New("refused") }); err == nil {
		t.Fatal("the refusal was lost")
	}
	dropped, cancel := context.WithCancel(t.Context())
	cancel()
	for _, ctx := range []context.Context{dropped, t.Context()} {
		if got, err := c.send(ctx, form); err != nil || *got != "the-secret" || c.runs != 1 {
			t.Fatalf("%d runs, and the error %v", c.runs, err)
		}
	}
	if got, _ := Recall[string](t.Context(), c.store, "bob", form.Receipt()); got != nil {
		t.Error("another sender got the outcome")
	}
	for id, stored := range c.store.(*memory).outcomes {
		if strings.Contains(id+stored, "the-secret") || strings.Contains(id+stored, form.Receipt()) {
			t.Error("the store holds the secret, or its key")
		}
	}
}

func TestAFormThatIsForgottenIsRefused(t *testing.T) {
	for name, forget := range map[string]func(*counter){
		"by its age":   func(*counter) { time.Sleep(life) },
		"by a restart": func(c *counter) { time.Sleep(time.Second); c.store = InMemory() },
		"for room": func(c *counter) {
			for i := range maxForms {
				time.Sleep(time.Second)
				_, _ = c.send(context.Background(), Form{"ann", NewNonce(), strconv.Itoa(i)})
			}
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := &counter{store: InMemory()}
			form := Form{"ann", NewNonce(), "rotate"}
			_, first := c.send(t.Context(), form)
			forget(c)
			runs := c.runs
			if _, err := c.send(t.Context(), form); first != nil || err == nil || c.runs != runs {
				t.Errorf("%s: the errors are %v and %v, with %d more runs", name, first, err, c.runs-runs)
			}
		})
	}
}

func TestASecretIsHeldForAFewMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, form := InMemory(), Form{"ann", NewNonce(), "rotate"}
		if err := Hold(t.Context(), store, form, "the-secret"); err != nil {
			t.Fatal(err)
		}
		time.Sleep(secretLife - time.Second)
		if got, _ := Held[string](t.Context(), store, form); got == nil || *got != "the-secret" {
			t.Error("a reload lost the secret")
		}
		if got, _ := Recall[string](t.Context(), store, "ann", form.Receipt()); got != nil {
			t.Error("the receipt leads to the secret")
		}
		time.Sleep(2 * time.Second)
		if got, _ := Held[string](t.Context(), store, form); got != nil {
			t.Error("the secret is still held")
		}
	})
}
