package server

import (
	"context"
	"math"
	"net/http"
	"path/filepath"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/telemetry"
)

const maxScrapeConnections = 64

// scrapeListener is where Prometheus reads the metrics.
type scrapeListener struct{ sideListener }

// startRecorder opens the outputs of a gateway that serves, which alone has metrics.
func (s *Server) startRecorder(ctx context.Context, cfg *config.Config, opts Options, sinks ...func(*telemetry.Record)) (err error) {
	options := recorderOptions(cfg, opts, s.log)
	options.Sinks, options.State, options.Prometheus = sinks, s.state, cfg.Telemetry.Prometheus.Listen != ""
	options.AuditRunsDir = filepath.Join(cfg.Storage.Dir, "audit-runs")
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
			Healthy: agent.Healthy(), OpenStreams: pipeline.OpenStreams(&s.slots, agent.Config.Name),
		})
		for _, instance := range agent.Instances() {
			state.Instances = append(state.Instances, telemetry.InstanceState{
				Agent: agent.Config.Name, URL: config.MaskURL(instance.Config.URL), Healthy: instance.Healthy(), InFlight: instance.InFlight(),
			})
		}
	}
	for _, bundle := range s.Bundles() {
		state.Bundles = append(state.Bundles, telemetry.BundleState{
			Name: bundle.Name, ActivatedAt: bundle.ActivatedAt, Failures: int64(min(bundle.Failures, math.MaxInt64)),
		})
	}
	state.Quotas = s.quotaStates(current.Config)
	return state
}

func (s *Server) serveMetrics(ctx context.Context, cfg config.Prometheus) error {
	if cfg.Listen == "" {
		return nil
	}
	side, err := s.bindSide(ctx, cfg.Listen, "telemetry.prometheus.listen", maxScrapeConnections, headerTimeout)
	if err != nil {
		return err
	}
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", s.recorder.MetricsHandler())
	s.scrapes = &scrapeListener{side}
	s.scrapes.serve(routes, s.log, "metrics_failed")
	s.log.Info("metrics_listening", "url", s.scrapes.url+"/metrics")
	return nil
}

// close does not wait for a scrape, which is soon repeated. A nil scrapeListener is off.
func (l *scrapeListener) close() {
	if l != nil {
		_ = l.http.Close()
	}
}
