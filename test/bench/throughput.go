package main

import (
	"errors"
	"fmt"
	"time"
)

const callers = 1000

// contender is one way from the load to the agent.
type contender struct {
	name  string
	parts []*process // the first takes the load
	path  string
	load  *load

	waits  []time.Duration
	loaded time.Duration
	cpu    time.Duration
}

func (c *contender) cpuSoFar() (total time.Duration) {
	for _, part := range c.parts {
		total += part.cpu()
	}
	return total
}

func (c *contender) takeTurn(length time.Duration) error {
	cpuBefore, began := c.cpuSoFar(), time.Now()
	waits, err := c.load.run(func(int64) bool { return time.Since(began) < length })
	took, cpuAtEnd := time.Since(began), c.cpuSoFar()
	time.Sleep(200 * time.Millisecond) // what it still has to write or collect counts as its time, and not as the next one's
	cpuAfter := c.cpuSoFar()
	c.waits, c.loaded, c.cpu = append(c.waits, waits...), c.loaded+took+cpuAfter-cpuAtEnd, c.cpu+cpuAfter-cpuBefore
	return err
}

// rate is over all its turns, so that those with a collection or a checkpoint count too.
func (c *contender) rate() float64 { return float64(len(c.waits)) / c.loaded.Seconds() }

func (c *contender) against(other *contender) float64 { return c.rate() / other.rate() }

func (b *bench) startContenders() ([]*contender, error) {
	var failures error
	started := func(p *process, err error) *process {
		failures = errors.Join(failures, err)
		return p
	}
	opa, err := b.startOPA()
	if err != nil {
		return nil, err
	}
	all := []*contender{
		{name: "Sentinel, a message", path: gatewayPath, parts: []*process{started(b.startGateway(messagePath, "require", benchRules))}},
		{name: "Sentinel, a new task", path: gatewayPath, parts: []*process{started(b.startGateway(taskPath, "require", benchRules))}},
		{name: "Bare Go proxy", path: messagePath, parts: []*process{started(b.startBareProxy())}},
		{name: "nginx with OPA", path: messagePath, parts: []*process{started(b.startNginx(opa.address)), opa}},
		{name: "nginx, no checks", path: messagePath, parts: []*process{started(b.startNginx(""))}},
	}
	return all, failures
}

func (b *bench) throughput() error {
	all, err := b.startContenders()
	if err != nil {
		return err
	}
	messages, tasks, bare, withOPA := all[0], all[1], all[2], all[3]
	plain, withInput, err := b.headersOfCallers()
	if err != nil {
		return err
	}
	for _, c := range all {
		headers := plain
		if c == withOPA {
			headers = withInput
		}
		if c.load, err = newLoad(c.parts[0].address, c.path, func(number int64) string { return headers[number%callers] }); err == nil {
			_, err = c.load.run(func(number int64) bool { return number < 2*callers }) // a warm-up
		}
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
	}
	for round := range b.rounds {
		stride := 1 + round%(len(all)-1) // their number is a prime, so each has a turn, and follows each other as often
		for turn := range all {
			c := all[turn*stride%len(all)]
			if err := c.takeTurn(b.round); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
	}
	b.atLeast("Messages, against the bare Go proxy", messages.against(bare), 1, "x")
	b.atLeast("Messages, against nginx with OPA", messages.against(withOPA), 3.5, "x")
	b.atLeast("New tasks, against the bare Go proxy", tasks.against(bare), 0.6, "x")
	return printContenders(all, bare)
}

// headersOfCallers returns each caller's headers, and the same with the policy's input.
func (b *bench) headersOfCallers() (plain, withInput []string, _ error) {
	engine, err := b.engine(benchRules)
	if err != nil {
		return nil, nil, err
	}
	for n := range callers {
		input, err := engine.Document(inputOf(callerNumber(n)))
		if err != nil {
			return nil, nil, err
		}
		plain = append(plain, b.issuer.headers(callerNumber(n), "RS256"))
		withInput = append(withInput, plain[n]+"X-Policy-Input: "+input.String()+"\r\n")
	}
	return plain, withInput, nil
}

func printContenders(all []*contender, bare *contender) error {
	fmt.Printf("%-22s %11s %12s %9s %9s %8s %9s\n", "", "requests/s", "CPU/request", "p50", "p99", "peak", "x bare Go")
	for _, c := range all {
		var memory float64
		for _, part := range c.parts {
			own, err := part.megabytes(peak)
			if memory += own; err != nil {
				return err
			}
		}
		fmt.Printf("%-22s %11.0f %9.0f µs %6.1f ms %6.1f ms %5.0f MB %9.2f\n", c.name, c.rate(), c.cpu.Seconds()*1e6/float64(len(c.waits)),
			median(c.waits).Seconds()*1e3, quantile(c.waits, 0.99).Seconds()*1e3, memory, c.against(bare))
	}
	return nil
}
