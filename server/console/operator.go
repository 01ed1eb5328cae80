package console

import (
	"net/http"
	"net/url"

	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

// ServeHTTP serves the console on the management listener, which has checked Host and Origin.
// It sets no cookie, since every port of this machine would be sent it.
func (c *Console) ServeHTTP(w http.ResponseWriter, from *http.Request) {
	protect(w.Header())
	r := &request{Form: from.URL.Query(), http: from, header: w.Header()}
	r.Unlocked, _ = c.manager.Authenticate(from.Header)
	r.answer = func(status int, contentType string, body []byte) {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = w.Write(body) //nolint:gosec // html/template has escaped it
	}
	r.change = func(operation string, change func(manage.Actor) error) error {
		if inHeader, _ := c.manager.Authenticate(from.Header); !inHeader && !c.manager.IsToken(r.Form.Get("token")) {
			return c.manager.RefuseAnonymous(operation)
		}
		return c.manager.Audited(manage.TokenHolder, operation, change)
	}
	if from.Method == http.MethodPost {
		body, _ := egress.ReadAll(from.Body, maxFormBytes) // a form that cannot be read has no token
		r.Form, _ = url.ParseQuery(string(body))
	}
	if r.serveStatic(from.URL.Path) {
		return
	}
	if err := r.route(from.URL.Path, c.routes()); err != nil {
		refusal.From(err).Write(w, refusal.Format{Render: c.failurePage(r)})
	}
}
