// Bench measures the built binary beside its peers, and prints each target as met or missed. `make bench` runs it.
//
// Every figure that it compares comes from one run. Each contender has one core, and the load and
// the agent have another. All of it is on loopback. An answer that is no success fails the run.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

// bench is one run.
type bench struct {
	rounds int
	round  time.Duration
	// shrink divides the sizes of the large measures, for a run that only shows that this program works.
	shrink int

	dir     string
	binary  string
	agent   *agent
	issuer  *issuer
	running []*process
	targets []string
}

func main() {
	if len(os.Args) == 4 && os.Args[1] == bareProxyCommand {
		serveBareProxy(os.Args[2], os.Args[3])
	}
	b := &bench{}
	only := flag.String("only", "throughput,content,policy,streams,bodies,hostile,flood,history", "the measures to take")
	flag.IntVar(&b.rounds, "rounds", 20, "how often each contender has its turn")
	flag.DurationVar(&b.round, "round", time.Second, "how long a turn is")
	flag.IntVar(&b.shrink, "shrink", 1, "divide the streams, the hostile load, the flood and the history by this")
	flag.Parse()
	if err := b.run(strings.Split(*only, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) run(only []string) (err error) {
	if runtime.GOOS != "linux" || runtime.NumCPU() < 2 {
		return errors.New("this needs Linux and two cores")
	}
	if b.dir, err = os.MkdirTemp("", "sentinel-bench"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	defer b.stopAll()
	if err := errors.Join(pinSelf(), b.install()); err != nil {
		return err
	}
	if b.issuer, err = newIssuer(); err != nil {
		return err
	}
	if b.agent, err = startAgent(b.issuer.keySet()); err != nil {
		return err
	}
	for _, measure := range []struct {
		name string
		take func() error
	}{
		{"throughput", b.throughput}, {"content", b.content}, {"policy", b.policy}, {"streams", b.streams},
		{"bodies", b.bodies}, {"hostile", b.hostile}, {"flood", b.flood}, {"history", b.history},
	} {
		if slices.Contains(only, measure.name) {
			if err := measure.take(); err != nil {
				return fmt.Errorf("%s: %w", measure.name, err)
			}
			b.stopAll()
		}
	}
	fmt.Printf("\n%s", strings.Join(b.targets, ""))
	return nil
}

func (b *bench) atLeast(what string, got, target float64, unit string) {
	b.note(what, got, "at least", target, unit, got >= target)
}

func (b *bench) atMost(what string, got, target float64, unit string) {
	b.note(what, got, "at most", target, unit, got <= target)
}

func (b *bench) note(what string, got float64, bound string, target float64, unit string, met bool) {
	verdict := "MISSED"
	if met {
		verdict = "met"
	}
	b.targets = append(b.targets, fmt.Sprintf("%-7s %-52s %7.2f %-2s  (%s %g)\n", verdict, what, got, unit, bound, target))
}

func median[T ~int64 | ~float64](values []T) T { return quantile(values, 0.5) }

func quantile[T ~int64 | ~float64](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}
