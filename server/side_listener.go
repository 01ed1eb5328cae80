package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/gateway"
	"github.com/sentinel/sentinel/server/internal/frontend"
)

// sideListener is a plain HTTP listener beside the callers' own. The gateway goes on if it fails.
type sideListener struct {
	listener net.Listener
	url      string
	http     *http.Server
}

// bindSide takes the address that the setting gives. The timeout is for reading a request, and for answering it.
func (s *Server) bindSide(ctx context.Context, address, setting string, maxConnections int, timeout time.Duration) (sideListener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return sideListener{}, fmt.Errorf("%w; stop the gateway or other program that has it, or choose another %s", err, setting)
	}
	return sideListener{
		listener: gateway.LimitListener(listener, maxConnections),
		url:      "http://" + strings.TrimSuffix(listener.Addr().String(), ":80"), // as clients write it
		http: &http.Server{
			ReadHeaderTimeout: headerTimeout, ReadTimeout: timeout, WriteTimeout: timeout, IdleTimeout: idleTimeout,
			MaxHeaderBytes: maxHeaderBytes, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		},
	}, nil
}

// serve answers in the background, and logs failedEvent if it ends before it is closed.
func (l *sideListener) serve(handler http.Handler, log *slog.Logger, failedEvent string) {
	l.http.Handler = frontend.WithRequestID(handler)
	go func() {
		if err := l.http.Serve(l.listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error(failedEvent, "error", err)
		}
	}()
}
