package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/http"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/gateway"
	"github.com/sentinel/sentinel/telemetry"
)

const maxScrapeConnections = 64

// scrapeListener is where Prometheus reads the metrics.
type scrapeListener struct {
	url  string
	http *http.Server
}

// startRecorder opens the outputs of a gateway that serves, which alone has metrics.
func (s *Server) startRecorder(ctx context.Context, cfg *config.Config, opts Options) (err error) {
	options := recorderOptions(cfg, opts, s.log)
	options.State, options.Prometheus = s.state, cfg.Telemetry.Prometheus.Listen != ""
	s.recorder, err = telemetry.NewRecorder(ctx, options)
	return err
}

func (s *Server) state() (state telemetry.State) {
	current := s.current.Load()
	if current == nil {
		return state
	}
	for _, agent := range current.Agents.All() {
		state.Agents = append(state.Agents, telemetry.AgentState{
			Name: agent.Config.Name, Registered: agent.Config.Registered != nil,
			Healthy: agent.Healthy(), OpenStreams: current.OpenStreams(agent.Config.Name),
		})
	}
	for _, bundle := range s.Bundles() {
		state.Bundles = append(state.Bundles, telemetry.BundleState{
			Name: bundle.Name, ActivatedAt: bundle.ActivatedAt, Failures: int64(min(bundle.Failures, math.MaxInt64)),
		})
	}
	return state
}

func (s *Server) serveMetrics(ctx context.Context, cfg config.Prometheus) error {
	if cfg.Listen == "" {
		return nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", cfg.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another telemetry.prometheus.listen", err)
	}
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", s.recorder.MetricsHandler())
	s.scrapes = &scrapeListener{url: "http://" + listener.Addr().String(), http: &http.Server{
		Handler: routes, ReadHeaderTimeout: headerTimeout, ReadTimeout: headerTimeout, WriteTimeout: headerTimeout, IdleTimeout: idleTimeout,
		MaxHeaderBytes: maxHeaderBytes, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}}
	go func() {
		if err := s.scrapes.http.Serve(gateway.LimitListener(listener, maxScrapeConnections)); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("metrics_failed", "error", err)
		}
	}()
	s.log.Info("metrics_listening", "url", s.scrapes.url+"/metrics")
	return nil
}

// close does not wait for a scrape, which is soon repeated. A nil scrapeListener is off.
func (l *scrapeListener) close() {
	if l != nil {
		_ = l.http.Close()
	}
}
