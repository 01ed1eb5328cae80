package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	callers      = 1000
	spansPerCall = 3
)

// contender is one way from the load to the agent.
type contender struct {
	name  string
	parts []*process // the first takes the load
	load  *load
	// collector, if set, must get so many spans and log records for each call.
	collector   *collector
	spans, logs int64

	waits  []time.Duration
	loaded time.Duration
	cpu    time.Duration
}

// field is the contenders of one measure. After the first failure it starts no more, and run returns that.
type field struct {
	*bench
	all []*contender
	err error
}

// add starts a contender, unless -contenders leaves it out, and warms up its connections and caches.
func (f *field) add(name, path string, kind traffic, headers []string, start func(*contender) (*process, error)) *contender {
	c := &contender{name: name}
	if f.err != nil || !f.chosen.MatchString(name) {
		return c
	}
	front, err := start(c)
	if err == nil {
		c.parts = slices.Insert(c.parts, 0, front)
		c.load, err = newLoad(front.address, path, kind, func(number int64) string { return headers[number%callers] })
	}
	if err == nil {
		f.cleanUps = append(f.cleanUps, c.load.close)
		_, err = c.load.run(func(number int64) bool { return number < int64(2*callers/min(f.shrink, 10)) })
	}
	if f.all = append(f.all, c); err != nil {
		f.err = fmt.Errorf("%s: %w", name, err)
	}
	return c
}

func (f *field) gateway(name string, s setup, kind traffic) *contender {
	return f.add(name, gatewayPath, kind, f.headers, func(*contender) (*process, error) { return f.startGateway(s) })
}

func (f *field) bareProxy(name, path string, kind traffic) *contender {
	return f.add(name, path, kind, f.headers, func(*contender) (*process, error) { return f.startBareProxy(kind.tls != nil) })
}

// run gives each contender its turns, in changing order, and then sees that nothing was dropped.
func (f *field) run(rounds int, turn func(*contender) error) error {
	if f.err != nil {
		return f.err
	}
	for range rounds {
		for _, i := range rand.Perm(len(f.all)) {
			if err := turn(f.all[i]); err != nil {
				return fmt.Errorf("%s: %w", f.all[i].name, err)
			}
		}
	}
	var failures error
	for _, c := range f.all {
		if calls := c.load.sent.Load(); c.collector != nil {
			if err := c.collector.await(c.spans*calls, c.logs*calls); err != nil {
				failures = errors.Join(failures, fmt.Errorf("%s: %w", c.name, err))
			}
		}
	}
	return failures
}

// saturate runs all at full load, and prints them against one.
func (f *field) saturate(title string, base *contender) error {
	err := f.run(f.rounds, func(c *contender) error {
		return c.takeTurn(func() ([]time.Duration, error) {
			began := time.Now()
			return c.load.run(func(int64) bool { return time.Since(began) < f.round })
		})
	})
	if err != nil {
		return err
	}
	fmt.Printf("\n%-36s %9s %9s %9s %9s %8s %6s\n", title, "calls/s", "CPU/call", "p50", "p99", "peak", "ratio")
	for _, c := range f.all {
		var memory float64
		for _, part := range c.parts {
			own, err := part.megabytes(peak)
			if memory += own; err != nil {
				return err
			}
		}
		fmt.Printf("%-36s %9.0f %6.0f µs %6.1f ms %6.1f ms %5.0f MB %6.2f\n", c.name, c.rate(), c.cpuPerCall(), c.millis(0.5), c.millis(0.99), memory, c.against(base))
	}
	return nil
}

func (c *contender) cpuSoFar() (total time.Duration) {
	for _, part := range c.parts {
		total += part.cpu()
	}
	return total
}

func (c *contender) takeTurn(send func() ([]time.Duration, error)) error {
	cpuBefore, began := c.cpuSoFar(), time.Now()
	waits, err := send()
	took, cpuAtEnd := time.Since(began), c.cpuSoFar()
	cpuAfter := c.awaitIdle() // what it still has to write, export or collect counts as its time, and not as the next one's
	c.waits, c.loaded, c.cpu = append(c.waits, waits...), c.loaded+took+cpuAfter-cpuAtEnd, c.cpu+cpuAfter-cpuBefore
	return err
}

// awaitIdle returns its CPU time once that has all but stopped growing.
func (c *contender) awaitIdle() time.Duration {
	const interval = 100 * time.Millisecond
	for before := c.cpuSoFar(); ; {
		time.Sleep(interval)
		after := c.cpuSoFar()
		if after-before < interval/10 {
			return after
		}
		before = after
	}
}

// rate is over all its turns, so that those with a collection or a checkpoint count too. It is NaN for one that did not run.
func (c *contender) rate() float64 { return float64(len(c.waits)) / c.loaded.Seconds() }

func (c *contender) against(other *contender) float64 { return c.rate() / other.rate() }

func (c *contender) cpuPerCall() float64 { return c.cpu.Seconds() * 1e6 / float64(len(c.waits)) }

func (c *contender) millis(q float64) float64 { return quantile(c.waits, q).Seconds() * 1e3 }
