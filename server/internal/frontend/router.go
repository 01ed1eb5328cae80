package frontend

import (
	"cmp"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/cors"

	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// router finds what serves a request. Calls to agents and extensions pass through no middleware,
// whose frames would keep the whole snapshot alive for as long as the call is open.
type router struct {
	*site
	pipeline        *pipeline.Pipeline
	extensions      []Extension
	securityHeaders http.Header
	cors            http.Handler // nil without listen.cors_origins
	own             *chi.Mux
}

func newRouter(calls *pipeline.Pipeline, extensions []Extension, at *site) *router {
	rt := &router{site: at, pipeline: calls, extensions: extensions, securityHeaders: securityHeaders(), own: chi.NewMux()}
	if origins := rt.cfg.Listen.CORSOrigins; len(origins) > 0 {
		rt.cors = cors.Handler(corsOptions(origins))(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	}
	rt.own.Group(func(pages chi.Router) {
		pages.Use(WithRequestID, withWriteTimeout, rt.withHostCheck)
		for _, method := range []string{http.MethodGet, http.MethodHead} {
			pages.MethodFunc(method, "/healthz", serveLiveness)
			pages.MethodFunc(method, "/readyz", rt.serveReadiness)
			pages.MethodFunc(method, cards.KeySetPath, rt.serveKeys)
			pages.MethodFunc(method, metadataPath, rt.serveResourceMetadata)
			pages.MethodFunc(method, metadataPath+"/*", rt.serveResourceMetadata)
			pages.MethodFunc(method, refusal.DocsPath+"{reason}", rt.serveErrorPage)
		}
	})
	rt.own.HandleFunc(push.Prefix+"*", rt.serveNotification)
	rt.own.HandleFunc(registryPath, rt.serveRegistry)
	rt.own.HandleFunc(registryPath+"/", rt.serveRegistry)
	rt.own.HandleFunc(registryPath+"/{id}", rt.serveRegistry)
	return rt
}

func (rt *router) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if rt.takesAsGRPC(r) {
		rt.serveGRPC(w, r)
		return
	}
	rt.setSecurityHeaders(w.Header(), r)
	for _, extension := range rt.extensions {
		if extension.Owns(r.URL.Path) {
			rt.serveExtension(extension, w, r)
			return
		}
	}
	if rt.answersPreflight(w, r) {
		return
	}
	if route, found := findApprovalRoute(r); found && rt.pipeline.Approvals != nil {
		rt.serveApprovals(route, w, r)
		return
	}
	if path := cmp.Or(r.URL.RawPath, r.URL.Path, "/"); !strings.HasPrefix(path, agentsPrefix) && rt.own.Match(chi.NewRouteContext(), r.Method, path) {
		rt.own.ServeHTTP(w, r)
		return
	}
	rt.serveAgent(w, r)
}

// WithRequestID gives an id to the answers of a handler that does not record every request.
func WithRequestID(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		setRequestID(w)
		next.ServeHTTP(w, r)
	})
}

func setRequestID(w http.ResponseWriter) {
	w.Header().Set(refusal.RequestIDHeader, telemetry.NewRequestID(time.Now()))
}

// answersPreflight also sets the CORS headers of any other request.
func (rt *router) answersPreflight(w http.ResponseWriter, r *http.Request) bool {
	if rt.cors == nil {
		return false
	}
	isPreflight := r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != "" && r.Header["Origin"] != nil
	if isPreflight {
		setRequestID(w)
		allowWrite(w)
	}
	rt.cors.ServeHTTP(w, r)
	return isPreflight
}

func corsOptions(origins []string) cors.Options {
	return cors.Options{
		AllowedOrigins: origins,
		AllowedMethods: []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodDelete},
		AllowedHeaders: []string{"*"}, // rules may ask for any header
		ExposedHeaders: []string{"Retry-After", "WWW-Authenticate", "ETag", "A2A-Extensions", "X-A2A-Extensions", refusal.RequestIDHeader},
		MaxAge:         600,
	}
}

func securityHeaders() http.Header {
	return http.Header{
		"Server":                            {"sentinel"},
		"X-Content-Type-Options":            {"nosniff"},
		"X-Frame-Options":                   {"DENY"},
		"Referrer-Policy":                   {"strict-origin-when-cross-origin"},
		"X-Xss-Protection":                  {"0"},
		"Permissions-Policy":                {"camera=(), microphone=(), geolocation=()"},
		"Content-Security-Policy":           {"default-src 'none'; frame-ancestors 'none'"},
		"Cross-Origin-Embedder-Policy":      {"require-corp"},
		"Cross-Origin-Opener-Policy":        {"same-origin"},
		"Cross-Origin-Resource-Policy":      {"same-origin"},
		"X-Permitted-Cross-Domain-Policies": {"none"},
	}
}

func (rt *router) setSecurityHeaders(header http.Header, r *http.Request) {
	maps.Copy(header, rt.securityHeaders)
	if strings.HasPrefix(rt.cfg.ExternalURL, "https://") || r.TLS != nil || len(r.Header["X-Forwarded-Proto"]) > 0 && overHTTPS(r, rt.clientOf(r)) {
		header.Set("Strict-Transport-Security", "max-age=63072000; includeSubDomains; preload")
	}
}
