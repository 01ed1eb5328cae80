// Package idempotency lets a web form act once, however often it is sent.
//
// Each page gives its forms a nonce. The first request with a nonce and a content acts, and every
// repeat gets its outcome. That is stored encrypted, under a key that only the form gives, and a
// secret is held apart from it for just a few minutes. A form that is too old to be remembered is refused.
package idempotency

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/symmetric"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// life is how long a form may be sent, and how long its outcome is then remembered.
	life = 12 * time.Hour
	// secretLife is long enough for a double click or a reload, and too short for whoever uses the browser next.
	secretLife = 5 * time.Minute
	// clockSkew is how far the replica that made a nonce may be ahead.
	clockSkew = 5 * time.Minute
	// maxForms is how many forms are remembered of one sender.
	maxForms = 2000

	actTimeout   = time.Minute
	waitTimeout  = 20 * time.Second
	pollInterval = 50 * time.Millisecond
)

// Store remembers forms by their ids.
type Store interface {
	// claim reports whether the form is new, and from then on it is not.
	claim(ctx context.Context, id, sender string, issued time.Time) (bool, error)
	// finish stores the outcome of a claim. Without one it gives the claim up.
	finish(ctx context.Context, id, outcome string) error
	// hold stores an outcome that needs no claim, for secretLife.
	hold(ctx context.Context, id, sender, outcome string) error
	// outcome is "" until there is one, and once it has expired.
	outcome(ctx context.Context, id string) (string, error)
}

// NewNonce returns the value for a page's forms.
func NewNonce() string { return strconv.FormatInt(time.Now().UnixMilli(), 10) + "-" + rand.Text() }

// Form is one sending of a form.
type Form struct {
	// Sender has been authenticated. Content is all that tells this form from others with its Nonce.
	Sender, Nonce, Content string
}

// Receipt lets the sender Recall the form's outcome.
func (f Form) Receipt() string { return encode(digest("receipt", f.Nonce, f.Content)) }

// Do runs act, unless the form has acted before, and returns the outcome of whichever did. An act that
// returns no outcome has changed nothing, and may be tried again. It runs to its end even if ctx is cancelled,
// because a browser drops the first request of a double click.
func Do[T any](ctx context.Context, store Store, form Form, act func(context.Context) (*T, error)) (*T, error) {
	digits, _, _ := strings.Cut(form.Nonce, "-")
	millis, _ := strconv.ParseInt(digits, 10, 64)
	issued := time.UnixMilli(millis)
	if age := time.Since(issued); age > life-clockSkew || age < -clockSkew {
		return nil, tooOld()
	}
	work, cancel := context.WithTimeout(context.WithoutCancel(ctx), actTimeout)
	defer cancel()
	entry := entryOf(form.Sender, form.Receipt())
	for giveUp := time.After(waitTimeout); ; {
		first, err := store.claim(work, entry.id, form.Sender, issued)
		if err != nil {
			return nil, refusal.OfStorage(err)
		}
		if first {
			outcome, err := act(work)
			sealed := ""
			if outcome != nil {
				sealed = entry.cipher.SealJSON("", outcome)
			}
			_ = store.finish(work, entry.id, sealed) // the claim stays then, so a repeat still does not act
			return outcome, err
		}
		if outcome, err := Recall[T](work, store, form.Sender, form.Receipt()); outcome != nil || err != nil {
			return outcome, err
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return nil, unfinished()
		case <-giveUp:
			return nil, unfinished()
		}
	}
}

// Recall returns the outcome of the form that has a receipt, or nil.
func Recall[T any](ctx context.Context, store Store, sender, receipt string) (*T, error) {
	entry, outcome := entryOf(sender, receipt), new(T)
	sealed, err := store.outcome(ctx, entry.id)
	if err != nil || !entry.cipher.OpenJSON("", sealed, outcome) {
		return nil, refusal.OfStorage(err)
	}
	return outcome, nil
}

// Hold keeps a secret that the form's act has made, for a few minutes. The form's Receipt does not lead to it.
func Hold(ctx context.Context, store Store, form Form, secret any) error {
	entry := entryOf(form.Sender, form.secretReceipt())
	return store.hold(ctx, entry.id, form.Sender, entry.cipher.SealJSON("", secret))
}

// Held returns what Hold was given, or nil once that is forgotten.
func Held[T any](ctx context.Context, store Store, form Form) (*T, error) {
	return Recall[T](ctx, store, form.Sender, form.secretReceipt())
}

func (f Form) secretReceipt() string { return encode(digest("secret", f.Nonce, f.Content)) }

func tooOld() error {
	return refusal.Hinted(refusal.Conflict, "Nothing was changed, because the page was too old. Check that this is still to be done, and send it again")
}

func unfinished() error {
	return refusal.Hinted(refusal.Conflict, "This form was sent before, and its outcome is not known yet. Check whether the change was made")
}

// entry is where a form's outcome is stored, and how it is encrypted.
type entry struct {
	id     string
	cipher symmetric.Cipher
}

func entryOf(sender, receipt string) entry {
	return entry{encode(digest("id", sender, receipt)), symmetric.NewCipher(digest("key", sender, receipt))}
}

func digest(parts ...string) [sha256.Size]byte { return sha256.Sum256(fmt.Appendf(nil, "%q", parts)) }

func encode(sum [sha256.Size]byte) string { return base64.RawURLEncoding.EncodeToString(sum[:]) }
