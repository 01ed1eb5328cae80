package console

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/internal/idempotency"
	"github.com/sentinel/sentinel/server/manage"
)

// receiptParameter tells a page which change to confirm.
const receiptParameter = "done"

// outcome is how a form ended. A repeat of the form gets the same.
type outcome struct {
	// Page is where it goes on, below Base.
	Page   string
	Notice string
	Secret string
	// HadSecret is set in what stands in for an outcome with a Secret, once that is forgotten.
	HadSecret bool
}

const secretForgotten = "That was done already, and nothing more was changed. The key is no longer shown. If you did not save it, rotate it to get a new one."

// done ends a change: the page that the form was on opens again, at the form, and says what happened.
func (r *request) done(format string, args ...any) error { return r.doneAt(r.back, format, args...) }

// doneAt is done for a change that leads to another page.
func (r *request) doneAt(page, format string, args ...any) error {
	r.outcome = &outcome{Page: page, Notice: fmt.Sprintf(format, args...)}
	return nil
}

// doneWithSecret is done for a change that has made a secret. Only the answer to this very form shows it, and only for a few minutes.
func (r *request) doneWithSecret(secret, format string, args ...any) error {
	r.outcome = &outcome{Page: r.back, Notice: fmt.Sprintf(format, args...), Secret: secret}
	return nil
}

// backTo ends a change that has nothing to say.
func (r *request) backTo(page string) error { return r.doneAt(page, "") }

func (r *request) redirect(to string) error {
	r.header.Set("Location", to)
	r.answer(http.StatusSeeOther, htmlType, nil)
	return nil
}

// submit handles a POST. A repeat of it changes nothing, and an error is shown at its form.
func (c *Console) submit(r *request, handle func(*request) error) error {
	r.back = r.pageAt(r.Form.Get("back"), r.path)
	form := idempotency.Form{Sender: r.sender, Nonce: cmp.Or(r.Form.Get("nonce"), idempotency.NewNonce()), Content: r.path + "?" + r.Form.Encode()}
	answered := false
	var withSecret *outcome
	act := func(ctx context.Context) (*outcome, error) {
		acting, changed := *r, false
		acting.http = r.http.WithContext(ctx)
		acting.change = func(operation string, change func(manage.Actor) error) error {
			err := r.change(operation, change)
			changed = changed || err == nil
			return err
		}
		err := handle(&acting)
		if answered = acting.outcome == nil; answered && changed {
			return &outcome{Page: r.back, Notice: "That was done already."}, err
		}
		if !answered && acting.outcome.Secret != "" {
			withSecret = acting.outcome
			_ = idempotency.Hold(ctx, r.forms, form, withSecret) // this answer shows it all the same
			return &outcome{Page: withSecret.Page, Notice: secretForgotten, HadSecret: true}, err
		}
		return acting.outcome, err
	}
	var ended *outcome
	var err error
	if r.sender == "" { // a stranger can change nothing, and must take no room
		ended, err = act(r.http.Context())
	} else {
		ended, err = idempotency.Do(r.http.Context(), r.forms, form, act)
	}
	if err == nil && ended != nil && ended.HadSecret && withSecret == nil {
		withSecret, err = idempotency.Held[outcome](r.http.Context(), r.forms, form)
	}
	switch {
	case err != nil:
		return r.showAtForm(err)
	case answered:
		return nil
	default:
		return c.conclude(r, cmp.Or(withSecret, ended), form.Receipt())
	}
}

// conclude answers a form that has acted. A secret must not be in a URL, so it is shown in the answer itself.
func (c *Console) conclude(r *request, ended *outcome, receipt string) error {
	if ended.Secret != "" {
		r.Done = ended
		page := r.renderPage(ended.Page)
		if page == nil {
			page = c.render(r, "bare", nil)
		}
		r.answer(http.StatusOK, htmlType, page)
		return nil
	}
	to, _ := url.Parse(r.pageAt(ended.Page, "/"))
	if query := to.Query(); ended.Notice != "" {
		query.Set(receiptParameter, receipt)
		to.RawQuery = query.Encode()
	}
	if name := r.Form.Get("form"); name != "" && ended.Page == r.back {
		to.Fragment = anchorOf(name)
	}
	return r.redirect(r.Base + to.String())
}

// recall finds the change that a page is to confirm. The page does without it if it cannot.
func (r *request) recall() {
	if receipt := r.Form.Get(receiptParameter); receipt != "" && r.sender != "" {
		if ended, _ := idempotency.Recall[outcome](r.http.Context(), r.forms, r.sender, receipt); ended != nil {
			r.Done = &outcome{Notice: ended.Notice}
		}
	}
	r.Form.Del(receiptParameter)
}

// pageAt returns address, which a browser sent, if it is a page of the console, and otherwise fallback.
func (r *request) pageAt(address, fallback string) string {
	path, rawQuery, _ := strings.Cut(address, "?")
	if r.routes["GET "+path] == nil {
		return fallback
	}
	query, _ := url.ParseQuery(rawQuery)
	return withQuery(path, query)
}

func withQuery(path string, query url.Values) string {
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}

// renderPage returns what a GET of page would show, or nil if that fails.
func (r *request) renderPage(page string) (body []byte) {
	get := *r
	get.http = r.http.Clone(r.http.Context())
	get.path, get.http.URL.RawQuery, _ = strings.Cut(page, "?")
	get.http.Method, get.Form, get.Here, get.header = http.MethodGet, get.http.URL.Query(), page, http.Header{}
	get.answer = func(_ int, _ string, shown []byte) { body = shown }
	if handle := r.routes["GET "+get.path]; handle == nil || handle(&get) != nil {
		return nil
	}
	return body
}

// list reads a field whose values are parted by commas.
func (r *request) list(name string) (values []string) {
	for value := range strings.SplitSeq(r.Form.Get(name), ",") {
		if value = strings.TrimSpace(value); value != "" {
			values = append(values, value)
		}
	}
	return values
}
