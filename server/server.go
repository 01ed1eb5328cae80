// Package server wires the gateway's parts together, and starts and stops them.
//
// A server forwards nothing until it has loaded its whole policy. A reload or a new bundle
// takes effect whole or not at all, and one at a time. When a server stops, it serves on for
// listen.shutdown_delay. Then open requests and streams get listen.shutdown_timeout to end, and their records are flushed.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/console"
	"github.com/sentinel/sentinel/server/internal/affinity"
	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/internal/connections"
	"github.com/sentinel/sentinel/server/internal/delegation"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/internal/history"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/registry"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/tasks"
	"github.com/sentinel/sentinel/server/watch"
	"github.com/sentinel/sentinel/telemetry"
)

const (
	headerTimeout  = 10 * time.Second
	idleTimeout    = 90 * time.Second
	maxHeaderBytes = 64 << 10
	// Each HTTP/2 connection buffers a frame, and the bodies that no handler has read yet, outside listen.max_buffered.
	// Package connections counts those bodies.
	maxFrameBytes  = 16 << 10
	maxUnreadBytes = 256 << 10
	// cancelTimeout is for cancelled calls to say so, and flushTimeout for their records to leave.
	cancelTimeout = 2 * time.Second
	flushTimeout  = 5 * time.Second
)

// Options are what a server needs beside its configuration.
type Options struct {
	Version string
	// Stdout takes the audit log, unless that goes to a file; Stderr takes the operational log.
	Stdout, Stderr io.Writer
	// Observe, if set, sees each finished record.
	Observe func(*telemetry.Record)
	// Load reads the configuration again. Without it there are no reloads.
	Load func() (*config.Config, error)
	// Hangups each ask for a reload, and for the audit file to be opened again.
	Hangups <-chan os.Signal
}

// Server is a gateway that is listening.
type Server struct {
	log        *slog.Logger
	level      slog.LevelVar
	recorder   *telemetry.Recorder
	history    *history.Store
	nonces     *replay.Store
	db         *store.DB
	redis      *store.Redis // nil without one
	owners     *tasks.Owners
	affinity   *affinity.Store
	relay      *push.Relay
	approvals  *approval.Service
	registry   *registry.Registry
	manager    *manage.Manager
	console    *console.Console
	slots      limits.Slots
	inflight   inflight.Table
	latest     pipeline.Latest
	delegation *delegation.Service
	controls   controls
	current    atomic.Pointer[snapshot]

	// changing is held while the snapshot is replaced, and guards filesInForce.
	changing     sync.Mutex
	load         func() (*config.Config, error)
	watcher      *watch.Watcher
	filesInForce *watch.State
	// life ends when the server begins to stop, and the background work with it.
	life       context.Context
	endLife    context.CancelFunc
	background sync.WaitGroup

	url         string
	management  *management     // nil when it is off
	scrapes     *scrapeListener // nil when it is off
	http        *http.Server
	cancelCalls context.CancelCauseFunc
	failed      chan error
	stopping    atomic.Bool
}

// Start loads the policy, binds the address and serves in the background. Call Wait next.
func Start(ctx context.Context, cfg *config.Config, opts Options) (_ *Server, err error) {
	s := &Server{failed: make(chan error, 1), load: opts.Load, filesInForce: watch.Take(filesOf(cfg, yamldoc.NamedFiles(cfg.Path)))}
	s.level.Set(cfg.Logging.Level)
	s.log = telemetry.NewLogger(opts.Stderr, &s.level)
	if err := s.openStorage(ctx, cfg); err != nil {
		return nil, err
	}
	recent := new(manage.Recent) // it is always fed, since a reload may bring identity's console
	if err := s.startRecorder(ctx, cfg, opts, recent.Observe); err != nil {
		return nil, errors.Join(err, s.closeStorage())
	}
	s.history = history.New(cfg.Storage, s.log, s.recorder.CountHistoryLoss)
	recent.History = s.history
	s.owners = tasks.NewOwners(s.db, cfg.Security.Tasks, s.log)
	s.affinity = affinity.New(s.db)
	s.relay = push.NewRelay(s.db, s.owners, s.recorder, s.log)
	s.relay.ShareMemory(&s.inflight)
	s.life, s.endLife = context.WithCancel(context.WithoutCancel(ctx))
	s.approvals = approval.New(s.life, s.db, s.recorder, s.log)
	s.delegation = delegation.New(s.db, s.log)
	s.watcher = watch.New(s.filesInForce, s.log)
	defer func() {
		if err != nil {
			s.freeze()
			err = errors.Join(err, s.release())
		}
	}()
	if s.registry, err = registry.Open(ctx, s.db); err != nil {
		return nil, fmt.Errorf("read the registered agents: %w", err)
	}
	s.manager = s.newManager(opts.Version, recent)
	if err := s.startControls(ctx, cfg); err != nil {
		return nil, err
	}
	s.console = console.New(s.manager)
	if err := s.activateFirst(ctx, cfg); err != nil {
		return nil, err
	}
	if err := s.bindManagement(ctx, cfg.MCP); err != nil {
		return nil, err
	}
	if err := s.serveMetrics(ctx, cfg.Telemetry.Prometheus); err != nil {
		return nil, err
	}
	if err := s.listen(ctx, cfg.Listen); err != nil {
		return nil, err
	}
	s.serveManagement()
	s.log.Info("listening", "url", s.url, "version", opts.Version, "agents", len(cfg.Agents), "auth", cfg.Security.Auth.Mode)
	s.followFiles(opts.Hangups)
	s.background.Go(s.sweepAgentAuth)
	s.background.Go(s.approvals.Run)
	s.background.Go(func() { s.delegation.Run(s.life) })
	s.followReplicas(cfg.Storage)
	return s, nil
}

func (s *Server) activateFirst(ctx context.Context, cfg *config.Config) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	local, err := localPolicy(cfg)
	if err != nil {
		return err
	}
	first, err := s.build(ctx, cfg, local, &snapshot{})
	if err == nil {
		s.activate(first)
	}
	return err
}

func recorderOptions(cfg *config.Config, opts Options, log *slog.Logger) telemetry.Options {
	audit, otlp := cfg.Logging.Audit, cfg.Telemetry.OTLP
	headers := make(map[string]string, len(otlp.Headers))
	for name, value := range otlp.Headers {
		headers[name] = string(value)
	}
	return telemetry.Options{
		AuditOutput: audit.Output, AuditKeyFile: audit.SigningKey, Stdout: opts.Stdout,
		SamplingRate: audit.SamplingRate, ErrorSamplingRate: audit.ErrorSamplingRate,
		OTLPEndpoint: otlp.Endpoint, OTLPProtocol: otlp.Protocol, OTLPHeaders: headers,
		Version: opts.Version, Log: log, Observe: opts.Observe,
	}
}

func (s *Server) listen(ctx context.Context, cfg config.Listen) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(cfg.Host, strconv.Itoa(cfg.Port)))
	if err != nil {
		return fmt.Errorf("%w; stop the gateway or other program that has it, or choose another address or port", err)
	}
	calls, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	s.cancelCalls = cancel
	s.http = &http.Server{
		Handler:           http.HandlerFunc(s.serve),
		BaseContext:       func(net.Listener) context.Context { return calls },
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       frontend.IOTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		HTTP2:             &http.HTTP2Config{WriteByteTimeout: frontend.IOTimeout, MaxReadFrameSize: maxFrameBytes, MaxReceiveBufferPerConnection: maxUnreadBytes},
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
	s.url = "http://" + listener.Addr().String()
	serve := s.http.Serve
	if cfg.TLS.CertFile != "" {
		s.url = "https://" + listener.Addr().String()
		s.http.TLSConfig = &tls.Config{
			MinVersion:         tls.VersionTLS12,
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.current.Load().tls, nil },
		}
		serve = func(l net.Listener) error { return s.http.ServeTLS(l, "", "") }
	} else if cfg.GRPC {
		s.http.Protocols = new(http.Protocols)
		s.http.Protocols.SetHTTP1(true)
		s.http.Protocols.SetUnencryptedHTTP2(true)
	}
	listener = connections.Watch(s.http, listener, connections.Options{Limit: cfg.MaxConnections, Log: s.log, Recorder: s.recorder})
	go func() { s.failed <- serve(listener) }()
	return nil
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if s.stopping.Load() && frontend.AnnounceShutdown(w, r) {
		return
	}
	s.current.Load().handler.ServeHTTP(w, r)
}

// URL is the address that the server listens on.
func (s *Server) URL() string { return s.url }

// Wait serves until ctx is done, then drains and stops.
func (s *Server) Wait(ctx context.Context) error {
	var err error
	select {
	case err = <-s.failed:
	case <-ctx.Done():
		err = s.delayShutdown()
	}
	s.freeze()
	s.drain()
	return errors.Join(err, s.release())
}

// delayShutdown fails /readyz and serves on, until load balancers have had time to notice.
// It leaves idle connections open: a request may already be on its way over one.
func (s *Server) delayShutdown() error {
	s.stopping.Store(true)
	delay := s.current.Load().Config.Listen.ShutdownDelay
	if delay == 0 {
		return nil
	}
	s.log.Info("shutdown_delayed", "delay", delay.String())
	select {
	case err := <-s.failed:
		return err
	case <-time.After(delay):
		return nil
	}
}

func (s *Server) drain() {
	timeout := s.current.Load().Config.Listen.ShutdownTimeout
	s.log.Info("draining", "timeout", timeout.String(), "open_calls", len(s.inflight.Calls.All()))
	overdue := time.AfterFunc(timeout, func() { s.cancelCalls(pipeline.ErrShutdown) })
	defer overdue.Stop()
	ctx, cancel := context.WithTimeout(context.Background(), timeout+cancelTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close() // what is left is callers that do not read
	}
}

// release stops everything but the listener.
func (s *Server) release() error {
	s.management.close()
	s.scrapes.close()
	if last := s.current.Load(); last != nil {
		last.retire(&snapshot{})
	}
	s.controls.close()
	s.relay.Close()
	s.owners.Close()
	s.affinity.Close()
	s.closeHistory()
	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	return errors.Join(s.recorder.Close(ctx), s.closeStorage())
}
