package doctor

import (
	"context"
	"errors"
	"net"
	"strconv"
	"syscall"
)

// checkListeners binds each fixed port for a moment. One that is taken is only noted, since the gateway itself may be running.
func (e *examiner) checkListeners(ctx context.Context) []Finding {
	s, cfg := section{name: "listeners"}, e.Config
	try := func(key, address string) {
		if _, port, _ := net.SplitHostPort(address); port == "" || port == "0" {
			return
		}
		switch listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address); {
		case err == nil:
			_ = listener.Close() // it has accepted nothing
			s.ok("port", "%s is free", address)
		case errors.Is(err, syscall.EADDRINUSE):
			s.add(statusNote, "port", cure{key, "unless that is this gateway, choose another port"}, "%s is in use", address)
		default:
			s.fail("port", cure{key, "name an address of this machine, and a port that this user may bind"}, "%v", err)
		}
	}
	try("listen", net.JoinHostPort(cfg.Listen.Host, strconv.Itoa(cfg.Listen.Port)))
	if cfg.MCP.Enabled {
		try("mcp.port", net.JoinHostPort("127.0.0.1", strconv.Itoa(cfg.MCP.Port)))
	}
	try("telemetry.prometheus.listen", cfg.Telemetry.Prometheus.Listen)
	return s.findings
}
