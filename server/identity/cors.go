package identity

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/cors"

	"github.com/sentinel/sentinel/server/identity/directory"
)

// answersPreflight applies CORS for the origins of registered apps. No other page may call the admin routes.
func (s *Service) answersPreflight(c *call) bool {
	if c.R.Header.Get("Origin") == "" || strings.HasPrefix(strings.TrimPrefix(c.R.URL.Path, "/auth"), "/admin") {
		return false
	}
	preflight := true
	cors.Handler(cors.Options{
		AllowOriginFunc: func(_ *http.Request, origin string) bool { return s.isAppOrigin(c.ctx, directory.Origin(origin)) },
		AllowedMethods:  []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions},
		AllowedHeaders:  []string{"Content-Type", "Authorization", serviceKeyHeader, authzHeader},
		ExposedHeaders:  []string{"Retry-After"}, AllowCredentials: true, MaxAge: 600,
	})(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { preflight = false })).ServeHTTP(c.W, c.R)
	if preflight {
		c.Record.Status = http.StatusOK
	}
	return preflight
}

func (s *Service) isAppOrigin(ctx context.Context, origin directory.Origin) bool {
	if origin != "*" && slices.Contains(s.root.Listen.CORSOrigins, string(origin)) {
		return true
	}
	clients, _ := s.dir.Clients(ctx) // without them no origin passes
	for _, client := range clients {
		if client.Active && slices.ContainsFunc(client.RedirectURIs, func(uri directory.RedirectURI) bool { return directory.OriginOf(string(uri)) == origin }) {
			return true
		}
	}
	_, err := s.serviceAt(ctx, origin)
	return err == nil
}
