// Package demo shows the gateway at work in front of a built-in echo agent.
// That agent also runs by itself, to try a gateway of your own.
//
// The gateway is the real one and the calls are real HTTP, all on loopback.
// What is printed comes from the gateway's own records, and a tour whose calls
// end otherwise than it says is an error.
package demo

import (
	"context"
	_ "embed"
	"errors"
	"io"
	"net"
	"os"

	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/config"
)

//go:embed sentinel.yaml
var configFile string

// Options configure a demo.
type Options struct {
	Port uint16
	// AnyPort allows a free port when Port is taken.
	AnyPort bool
	// Once ends the demo after the tour.
	Once           bool
	Version        string
	Stdout, Stderr io.Writer
}

// Run gives the tour, and then serves until ctx is done.
func Run(ctx context.Context, opts Options) error {
	agentURL, stopAgent, err := startAgent(ctx, "127.0.0.1", 0)
	if err != nil {
		return err
	}
	defer stopAgent()

	cfg, err := config.Parse("demo.yaml", []byte(configFile), func(name string) (string, bool) {
		if name != "AGENT_URL" {
			return "", false
		}
		return agentURL, true
	})
	if err != nil {
		return err
	}
	cfg.Warnings = nil // its keys are short so that people can type them
	if cfg.Storage.Dir, err = os.MkdirTemp("", "sentinel-demo"); err != nil {
		return err
	}
	defer os.RemoveAll(cfg.Storage.Dir)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	guide := newTour(opts.Stdout)
	gateway, err := startGateway(ctx, cfg, opts, guide)
	if err != nil {
		return err
	}
	err = guide.give(ctx, gateway.URL())
	if err != nil || opts.Once {
		stop()
	} else {
		guide.say("\nWatch it in the console: %s\nStill serving, and printing each decision. Ctrl-C stops.\n", gateway.ConsoleURL())
	}
	return errors.Join(err, gateway.Wait(ctx))
}

func startGateway(ctx context.Context, cfg *config.Config, opts Options, guide *tour) (*server.Server, error) {
	serverOpts := server.Options{Version: opts.Version, Stdout: io.Discard, Stderr: opts.Stderr, Observe: guide.observe}
	cfg.Listen.Port = int(opts.Port)
	gateway, err := server.Start(ctx, cfg, serverOpts)
	if _, taken := errors.AsType[*net.OpError](err); taken && opts.AnyPort {
		cfg.Listen.Port = 0
		return server.Start(ctx, cfg, serverOpts)
	}
	return gateway, err
}
