// Bench measures the built binary beside its peers, and prints each target as met or missed. `make bench` runs it.
//
// Every figure that it compares comes from one run. Each contender has one core, and the load and
// the agent have another. All of it is on loopback. An answer that is no success fails the run.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"regexp"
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

	binary string
	others []string       // more builds, to compare with it
	chosen *regexp.Regexp // the contenders' names

	dir         string
	certificate *certificate
	agent       *agent
	issuer      *issuer
	headers     []string // of each of the usual callers
	cleanUps    []func() // for the end of the present measure
	targets     []string
}

func main() {
	if args := os.Args; len(args) == 6 && args[1] == bareProxyCommand {
		log.Fatal(serveBareProxy(args[2], args[3], args[4], args[5]))
	}
	b := &bench{chosen: regexp.MustCompile("")}
	var names []string
	for _, m := range b.measures() {
		names = append(names, m.name)
	}
	only := flag.String("only", strings.Join(names, ","), "the measures to take")
	flag.TextVar(b.chosen, "contenders", b.chosen, "a regular expression for the names of the contenders to run")
	flag.Func("other", "another `binary` for the measure compare; may be repeated", func(path string) error {
		b.others = append(b.others, path)
		return nil
	})
	flag.IntVar(&b.rounds, "rounds", 10, "how often each contender has its turn")
	flag.DurationVar(&b.round, "round", time.Second, "how long a turn is")
	flag.IntVar(&b.shrink, "shrink", 1, "divide the streams, the hostile load, the flood and the history by this")
	flag.Parse()
	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			log.Fatalf("bench: no measure is called %q; use %s", name, strings.Join(names, ", "))
		}
	}
	if err := b.run(chosen); err != nil {
		log.Fatal("bench: ", err)
	}
}

type measure struct {
	name string
	take func() error
}

func (b *bench) measures() []measure {
	return []measure{
		{"production", b.production}, {"variants", b.variants}, {"latency", b.latency}, {"plain", b.plain}, {"events", b.events},
		{"content", b.content}, {"policy", b.policy}, {"streams", b.streams}, {"bodies", b.bodies}, {"hostile", b.hostile},
		{"flood", b.flood}, {"history", b.history}, {"compare", b.compare},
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
	for n := range callers {
		b.headers = append(b.headers, b.issuer.headers(callerNumber(n), "RS256"))
	}
	if b.certificate, err = b.newCertificate(); err != nil {
		return err
	}
	if b.agent, err = startAgent(b.issuer.keySet(), b.certificate.server); err != nil {
		return err
	}
	began := time.Now()
	for _, measure := range b.measures() {
		if slices.Contains(only, measure.name) {
			if err := measure.take(); err != nil {
				return fmt.Errorf("%s: %w", measure.name, err)
			}
			b.stopAll()
		}
	}
	fmt.Printf("\n%s\nThe run took %v.\n", strings.Join(b.targets, ""), time.Since(began).Round(time.Second))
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
	if math.IsNaN(got) { // a contender was left out
		verdict = "not run"
	} else if met {
		verdict = "met"
	}
	b.targets = append(b.targets, fmt.Sprintf("%-7s %-52s %7.2f %-2s  (%s %g)\n", verdict, what, got, unit, bound, target))
}

func median[T ~int64 | ~float64](values []T) T { return quantile(values, 0.5) }

func quantile[T ~int64 | ~float64](values []T, q float64) T {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}
