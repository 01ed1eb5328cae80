package approval

import (
	"cmp"
	"context"
	"maps"
	"net/http"

	"github.com/sentinel/sentinel/server/internal/idempotency"
	"github.com/sentinel/sentinel/server/refusal"
)

// notice is a page that says how something ended, and where to go on.
type notice struct{ Title, Text, Link, LinkText string }

// once answers a form with the notice of act. A repeat of the form gets the same notice, and does not act.
func (p *Pages) once(act func(*pageRequest) (*notice, error)) func(*pageRequest) error {
	return func(v *pageRequest) error {
		content := maps.Clone(v.form)
		content.Del("passkey") // it signs anew each time
		form := idempotency.Form{Sender: v.user(), Nonce: cmp.Or(v.form.Get("nonce"), idempotency.NewNonce()), Content: v.R.URL.Path + "?" + content.Encode()}
		done, err := idempotency.Do(v.R.Context(), p.people.Forms(), form, func(ctx context.Context) (*notice, error) {
			defer func(sent *http.Request) { v.R = sent }(v.R)
			v.R = v.R.WithContext(ctx)
			return act(v)
		})
		if err != nil {
			return err
		}
		return p.show(v, "notice", done)
	}
}

// refuseOn has a refusal written as the page that show makes, where the person can try again.
func (v *pageRequest) refuseOn(err error, show func(*pageRequest) error) error {
	again := *v
	again.problem = refusal.From(err).Entry().Hint + "."
	again.answer = func(page []byte) { v.refusedPage = page }
	_ = show(&again) // without that page, the refusal has one of its own
	return err
}
