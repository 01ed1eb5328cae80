package main

import (
	"context"
	"fmt"
	"net/http"
	"runtime"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

func (b *bench) engine(rules int) (*policy.Engine, error) {
	cfg, err := config.Parse("sentinel.yaml", []byte(b.gatewayConfig("127.0.0.1:0", messagePath, "require", rules)), nil)
	if err != nil {
		return nil, err
	}
	return policy.New(context.Background(), policy.SourceOf(cfg))
}

// timeLoading is the binary's CPU time up to its first answer.
// In this process, the heap of earlier measures would set the collector's pace.
func (b *bench) timeLoading(rules int) (time.Duration, error) {
	defer b.stopAll()
	gateway, err := b.startGateway(messagePath, "require", rules, "GOGC=100") // its own pacing slows only a small policy, which would flatter the ratio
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

// decide times decisions for callers whom the engine has not seen, so that its cache has none of them.
func decide(engine *policy.Engine) (time.Duration, error) {
	const decisions = 3000
	waits := make([]time.Duration, decisions)
	for n := range waits {
		input, began := inputOf(callerNumber(n)), time.Now()
		if decision, err := engine.Decide(context.Background(), input); !decision.Allow {
			return 0, fmt.Errorf("a call was denied: %s (%w)", decision.Detail, err)
		}
		waits[n] = time.Since(began)
	}
	return median(waits), nil
}

func (b *bench) policy() error {
	sizes := []int{10, 1000, 10_000}
	loads, decisions := map[int][]time.Duration{}, map[int][]time.Duration{}
	for range min(b.rounds, 5) {
		for _, rules := range sizes {
			loading, err := b.timeLoading(rules)
			if err != nil {
				return err
			}
			engine, err := b.engine(rules)
			if err != nil {
				return err
			}
			runtime.GC()
			deciding, err := decide(engine)
			if err != nil {
				return err
			}
			loads[rules], decisions[rules] = append(loads[rules], loading), append(decisions[rules], deciding)
		}
	}
	fmt.Println()
	for _, rules := range sizes {
		fmt.Printf("%6d rules load in %v, and an uncached decision takes %v\n", rules, median(loads[rules]).Round(time.Millisecond), median(decisions[rules]).Round(time.Microsecond))
	}
	b.atMost("An uncached decision, 10,000 rules against 10", median(decisions[10_000]).Seconds()/median(decisions[10]).Seconds(), 2, "x")
	start := median(loads[10]) // what any policy costs would flatter the ratio
	b.atMost("Loading 10,000 rules against 1,000", (median(loads[10_000])-start).Seconds()/(median(loads[1000])-start).Seconds(), 12, "x")
	return nil
}
