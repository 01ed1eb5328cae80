package gateway

import (
	"log/slog"
	"net"
	"net/http"

	"github.com/sentinel/sentinel/server/internal/connections"
	"github.com/sentinel/sentinel/telemetry"
)

// WatchConnections holds server to most connections and open calls, and records the requests that never
// become whole enough for its handler. It returns the listener to serve on. Zero is no cap.
func WatchConnections(server *http.Server, listener net.Listener, most int, recorder *telemetry.Recorder) net.Listener {
	return connections.Watch(server, listener, connections.Options{Limit: most, Log: slog.Default(), Recorder: recorder})
}
