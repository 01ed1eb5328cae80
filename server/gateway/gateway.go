// Package gateway takes a request through every stage and on to its agent.
//
// Nothing reaches an agent that was not parsed whole and allowed by policy, and
// the agent gets the very call that was judged. Every request to an agent ends
// in exactly one record, whichever stage ends it. Pipeline order is in pipeline.go.
package gateway

import (
	"net/http"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/cors"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/tasks"
	"github.com/sentinel/sentinel/telemetry"
)

// Snapshot is everything that a request is judged by. None of it is replaced
// while the request runs: a new configuration gets a new Snapshot.
type Snapshot struct {
	Config   *config.Config
	Agents   *agents.Set
	Auth     *auth.Authenticator
	Limits   *limits.Limits
	Replay   *replay.Guard
	Policy   *policy.Engine // nil until every bundle is active
	Webhooks *push.Checker

	CardSigner *cards.Signer // nil without card.signing_key
	Wings      []Wing

	// These are shared by all snapshots.
	Tasks    *tasks.Owners
	Relay    *push.Relay
	Proofs   *replay.Once // of DPoP
	Slots    *limits.Slots
	Inflight *inflight.Table
	Recorder *telemetry.Recorder
	Manager  *manage.Manager
}

type gateway struct {
	Snapshot
	defaultAgent string
	security     *a2a.Security
}

// New returns the handler that serves snapshot.
func New(snapshot Snapshot) http.Handler {
	g := &gateway{
		Snapshot:     snapshot,
		defaultAgent: snapshot.Config.DefaultAgent(),
		security:     securityOf(snapshot.Config.Security.Auth),
	}
	router := chi.NewRouter()
	router.Use(g.withSecurityHeaders)
	if len(g.Wings) > 0 {
		router.Use(g.withWings)
	}
	if origins := snapshot.Config.Listen.CORSOrigins; len(origins) > 0 {
		router.Use(cors.Handler(corsOptions(origins)))
	}
	router.Group(func(own chi.Router) {
		own.Use(withPatience, g.withHostCheck)
		for _, method := range []string{http.MethodGet, http.MethodHead} {
			own.MethodFunc(method, "/healthz", serveLiveness)
			own.MethodFunc(method, "/readyz", g.serveReadiness)
			own.MethodFunc(method, cards.KeySetPath, g.serveKeys)
			own.MethodFunc(method, refusal.DocsPath+"{reason}", g.serveErrorPage)
		}
	})
	router.HandleFunc(push.Prefix+"*", g.serveNotification)
	router.HandleFunc(registryPath, g.serveRegistry)
	router.HandleFunc(registryPath+"/", g.serveRegistry)
	router.HandleFunc(registryPath+"/{id}", g.serveRegistry)
	router.NotFound(g.serveAgent)
	router.MethodNotAllowed(g.serveAgent)
	return router
}

func corsOptions(origins []string) cors.Options {
	return cors.Options{
		AllowedOrigins: origins,
		AllowedMethods: []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodDelete},
		AllowedHeaders: []string{"*"}, // rules may ask for any header
		ExposedHeaders: []string{"Retry-After", "WWW-Authenticate", "ETag", "A2A-Extensions", "X-A2A-Extensions"},
		MaxAge:         600,
	}
}
