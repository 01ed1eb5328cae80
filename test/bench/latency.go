package main

import (
	"fmt"
	"time"
)

const fixedRate = 500

// latency is what each contender adds to a call straight to the agent: at a fixed rate, and for a caller that is alone.
func (b *bench) latency() error {
	f, secure := &field{bench: b}, traffic{tls: b.certificate.client}
	f.production("Sentinel", setup{}, traffic{})
	f.bareProxy("Bare Go proxy", taskPath, secure)
	f.caddy()
	straight, err := newLoad(b.agent.tlsAddress, taskPath, secure, func(int64) string { return b.headers[0] })
	if err != nil {
		return err
	}
	defer straight.close()
	none := &contender{name: "No proxy", load: straight}
	f.all = append(f.all, none)
	for _, pace := range []struct {
		title string
		send  func(*load) ([]time.Duration, error)
	}{
		{fmt.Sprintf("Production at %d calls a second", fixedRate), func(l *load) ([]time.Duration, error) { return l.runAt(fixedRate, b.round) }},
		{"Production for a lone caller", func(l *load) ([]time.Duration, error) { return l.runAlone(b.round / 2) }},
	} {
		for _, c := range f.all {
			c.waits, c.loaded, c.cpu = nil, 0, 0
		}
		err := f.run((b.rounds+1)/2, func(c *contender) error {
			return c.takeTurn(func() ([]time.Duration, error) { return pace.send(c.load) })
		})
		if err != nil {
			return err
		}
		fmt.Printf("\n%-36s %9s %9s %9s %9s\n", pace.title, "calls/s", "CPU/call", "added p50", "added p99")
		for _, c := range f.all[:len(f.all)-1] {
			fmt.Printf("%-36s %9.0f %6.0f µs %6.2f ms %6.2f ms\n", c.name, c.rate(), c.cpuPerCall(), c.millis(0.5)-none.millis(0.5), c.millis(0.99)-none.millis(0.99))
		}
	}
	return nil
}
