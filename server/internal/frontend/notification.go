package frontend

import (
	"mime"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
)

// serveNotification takes what an agent posts to a relay URL. The URL is the credential, so no record has it.
func (rt *router) serveNotification(w http.ResponseWriter, r *http.Request) {
	x := rt.begin(w, r)
	x.Record.Path, x.Record.Route = push.Prefix, push.Prefix+"{secret}"
	x.Record.Protocol, x.Record.Operation = string(a2a.REST), "push/accept"
	x.serve(x.acceptNotification)
}

func (x *exchange) acceptNotification() error {
	if err := x.checkHost(x.r, x.Client); err != nil {
		return err
	}
	hook, err := x.FindHook(chi.URLParam(x.r, "*"))
	if err != nil {
		return err
	}
	if x.r.Method != http.MethodPost {
		return &refusal.Error{Reason: refusal.MethodNotAllowed, Allow: http.MethodPost}
	}
	body, err := x.readBody(a2a.MaxEventSize)
	if err != nil {
		return err
	}
	mediaType, _, _ := mime.ParseMediaType(x.r.Header.Get("Content-Type"))
	if mediaType != "application/a2a+json" {
		mediaType = "application/json"
	}
	if err := x.Notify(hook, mediaType, body); err != nil {
		return err
	}
	allowWrite(x.w)
	x.Record.Status = http.StatusOK
	writeStatus(x.w, http.StatusOK, "queued")
	return nil
}
