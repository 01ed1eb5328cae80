package frontend

import (
	"io"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
)

func serveLiveness(w http.ResponseWriter, _ *http.Request) { writeStatus(w, http.StatusOK, "ok") }

// serveReadiness names no agent, because anyone may ask.
func (rt *router) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if !rt.pipeline.HasPolicy() {
		writeStatus(w, http.StatusServiceUnavailable, "a policy bundle is not active")
		return
	}
	if !rt.pipeline.Agents.Ready() {
		writeStatus(w, http.StatusServiceUnavailable, "no agent is healthy")
		return
	}
	writeStatus(w, http.StatusOK, "ready")
}

func writeStatus(w http.ResponseWriter, code int, status string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(code)
	_, _ = io.WriteString(w, `{"status":"`+status+`"}`+"\n")
}

func (rt *router) serveErrorPage(w http.ResponseWriter, r *http.Request) {
	entry, ok := refusal.Lookup(refusal.Reason(chi.URLParam(r, "reason")))
	if !ok {
		rt.notFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, entry.Page()) //nolint:gosec // plain text, all of it the catalogue's
}

// serveKeys publishes the public half of every key that the gateway signs with.
func (rt *router) serveKeys(w http.ResponseWriter, r *http.Request) {
	keys := append(rt.pipeline.CardSigner.Keys(), rt.pipeline.Delegation.Keys()...)
	for _, extension := range rt.extensions {
		keys = append(keys, extension.Keys...)
	}
	if len(keys) == 0 {
		rt.notFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "public, max-age=300")
	_, _ = w.Write(jose.PublicJWKS(keys...))
}

func (s *site) notFound(w http.ResponseWriter, r *http.Request) {
	refusal.New(refusal.NotFound).Write(w, refusal.Format{BaseURL: s.baseURL(r, s.clientOf(r))})
}
