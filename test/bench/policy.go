package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"time"

	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

func (b *bench) engine(rules int) (*policy.Engine, error) {
	cfg, err := config.Parse("sentinel.yaml", []byte(b.config(setup{rules: rules}, "127.0.0.1:0")), nil)
	if err != nil {
		return nil, err
	}
	return policy.New(context.Background(), policy.SourceOf(cfg))
}

// timeLoading is the binary's CPU time up to its first answer.
// In this process, the heap of earlier measures would set the collector's pace.
func (b *bench) timeLoading(rules int) (time.Duration, error) {
	defer b.stopAll()
	gateway, err := b.startGateway(setup{rules: rules, environment: []string{"GOGC=100"}}) // its own pacing slows only a small policy, which would flatter the ratio
	if err != nil {
		return 0, err
	}
	err = b.callOnce(gateway)
	return gateway.cpu(), err
}

func inputOf(c caller) *policy.Input {
	return &policy.Input{
		Caller: &auth.Caller{Scheme: auth.SchemeBearer, Subject: c.subject, Verified: true, Issuer: issuerName, Teams: []string{c.team}},
		Agent:  policy.Agent{Name: "bench", Visibility: config.VisibilityPublic},
		Request: policy.Request{
			Method: "message/send", Protocol: "json-rpc", SourceIP: c.address, Time: time.Now(), Header: http.Header{"User-Agent": {userAgent}},
		},
	}
}

// timeValidating is the CPU time of `sentinel validate`, on the contenders' core.
func (b *bench) timeValidating(rules int) (time.Duration, error) {
	file, err := b.write("sentinel.yaml", b.config(setup{rules: rules}, "127.0.0.1:8080"))
	if err != nil {
		return 0, err
	}
	validate := command("taskset", "--cpu-list", contendersCore, "env", "GOGC=100", b.binary, "validate", "--config", file)
	if out, err := validate.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("%w: %.300s", err, out)
	}
	return validate.ProcessState.UserTime() + validate.ProcessState.SystemTime(), nil
}

// oneRule is the least that OPA can be asked about a call.
const oneRule = "package bench\n\nallow if input.caller.subject != \"nobody\"\n"

// decide times decisions for callers whom the engine has not seen, so that its cache has none of them.
// In turn with them it times a prepared query of one rule, on an input that is ready.
func decide(engine *policy.Engine) (decision, query time.Duration, _ error) {
	const decisions = 3000
	ctx := context.Background()
	prepared, err := rego.New(rego.Query("data.bench.allow"), rego.Module("bench.rego", oneRule)).PrepareForEval(ctx)
	if err != nil {
		return 0, 0, err
	}
	document, err := engine.Document(inputOf(callerNumber(0)))
	if err != nil {
		return 0, 0, err
	}
	deciding, asking := make([]time.Duration, decisions), make([]time.Duration, decisions)
	for first := 0; first < decisions; first += 100 {
		for n := first; n < first+100; n++ {
			input, began := inputOf(callerNumber(n)), time.Now()
			if decision, err := engine.Decide(ctx, input); !decision.Allow {
				return 0, 0, fmt.Errorf("a call was denied: %s (%w)", decision.Detail, err)
			}
			deciding[n] = time.Since(began)
		}
		for n := first; n < first+100; n++ {
			began := time.Now()
			if results, err := prepared.Eval(ctx, rego.EvalParsedInput(document)); !results.Allowed() {
				return 0, 0, fmt.Errorf("the one rule does not hold (%w)", err)
			}
			asking[n] = time.Since(began)
		}
	}
	return median(deciding), median(asking), nil
}

// policyTimes are those of one size of policy, for each round.
type policyTimes struct{ loading, validating, deciding, asking []time.Duration }

func (b *bench) timePolicy(rules int, times *policyTimes) error {
	loading, loadErr := b.timeLoading(rules)
	validating, validateErr := b.timeValidating(rules)
	engine, err := b.engine(rules)
	if err := errors.Join(loadErr, validateErr, err); err != nil {
		return err
	}
	runtime.GC()
	deciding, asking, err := decide(engine)
	times.loading, times.validating = append(times.loading, loading), append(times.validating, validating)
	times.deciding, times.asking = append(times.deciding, deciding), append(times.asking, asking)
	return err
}

func (b *bench) policy() error {
	var small, usual, large policyTimes
	sizes := []struct {
		rules int
		*policyTimes
	}{{10, &small}, {1000, &usual}, {10_000, &large}}
	for range min(b.rounds, 3) {
		for _, size := range sizes {
			if err := b.timePolicy(size.rules, size.policyTimes); err != nil {
				return err
			}
		}
	}
	fmt.Println()
	for _, size := range sizes {
		fmt.Printf("%6d rules load in %v and validate in %v. An uncached decision takes %v, and a query of one rule %v\n", size.rules,
			median(size.loading).Round(time.Millisecond), median(size.validating).Round(time.Millisecond), median(size.deciding), median(size.asking))
	}
	ratio := func(a, b []time.Duration) float64 { return median(a).Seconds() / median(b).Seconds() }
	b.atMost("An uncached decision at 10 rules, against one rule", ratio(small.deciding, small.asking), 10, "x")
	b.atMost("The same at 10,000 rules", ratio(large.deciding, large.asking), 10, "x")
	b.atMost("An uncached decision, 10,000 rules against 10", ratio(large.deciding, small.deciding), 2, "x")
	b.atMost("Validating 10,000 rules, against loading them", ratio(large.validating, large.loading), 1.3, "x")
	start := median(small.loading) // what any policy costs would flatter the ratio
	b.atMost("Loading 10,000 rules against 1,000", (median(large.loading)-start).Seconds()/(median(usual.loading)-start).Seconds(), 12, "x")
	return nil
}
