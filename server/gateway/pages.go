package gateway

import (
	"io"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sentinel/sentinel/server/refusal"
)

func serveLiveness(w http.ResponseWriter, _ *http.Request) { writeStatus(w, http.StatusOK, "ok") }

// serveReadiness names no agent, because anyone may ask.
func (g *gateway) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if g.Policy == nil {
		writeStatus(w, http.StatusServiceUnavailable, "a policy bundle is not active")
		return
	}
	if !g.Agents.Ready() {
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

func (g *gateway) serveErrorPage(w http.ResponseWriter, r *http.Request) {
	entry, ok := refusal.Lookup(refusal.Reason(chi.URLParam(r, "reason")))
	if !ok {
		refusal.New(refusal.NotFound).Write(w, refusal.Audience{BaseURL: g.baseURL(r, g.clientOf(r))})
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, entry.Page()) //nolint:gosec // plain text, all of it the catalogue's
}
