package main

import (
	"context"
	"fmt"
	"time"

	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/telemetry"
	"github.com/sentinel/sentinel/test/ports"
)

const managementToken = "the-benchmarks-management-token"

// historyOn configures a management listener, with which history is on.
func historyOn(port string) string {
	return fmt.Sprintf("mcp: {enabled: true, port: %s, auth: {token: %s}}\nhistory: {max_size: 4GB}", port, managementToken)
}

// history fills a gateway's history with real calls, and times each kind of search.
func (b *bench) history() error {
	management, err := ports.Reserve()
	if err != nil {
		return err
	}
	defer management.Release()
	gateway, err := b.startGateway(setup{noncePolicy: "warn", top: historyOn(management.Port)})
	if err != nil {
		return err
	}
	search := func(query manage.HistoryQuery) (page manage.HistoryPage, _ error) {
		err := manage.Ask(context.Background(), "http://"+management.Address(), managementToken, manage.DecisionsPath+"search", query, &page)
		return page, err
	}
	calls := int64(1_000_000 / b.shrink)
	if err := b.fillHistory(gateway, calls); err != nil {
		return err
	}
	oldest, err := search(manage.HistoryQuery{ID: "first"})
	if err != nil {
		return err
	}
	if len(oldest.Decisions) != 1 || oldest.Reach.Lost > 0 {
		return fmt.Errorf("the first call was found %d times, and %d decisions were lost", len(oldest.Decisions), oldest.Reach.Lost)
	}
	var slowest time.Duration
	for _, s := range searchesFrom(oldest.Decisions[0]) {
		took, err := s.time(search)
		if err != nil {
			return fmt.Errorf("%s: %w", s.what, err)
		}
		fmt.Printf("  %-44s %v\n", s.what, took.Round(time.Millisecond))
		slowest = max(slowest, took)
	}
	b.atMost(fmt.Sprintf("The slowest search of %d decisions", calls), slowest.Seconds(), 1, "s")
	return nil
}

func (b *bench) fillHistory(gateway *process, calls int64) error {
	sends, err := newLoad(gateway.address, gatewayPath, traffic{}, func(number int64) string {
		if number == 1 {
			return b.headers[0] + "X-Request-Id: first\r\n"
		}
		return b.headers[number%callers]
	})
	if err != nil {
		return err
	}
	defer sends.close()
	_, err = sends.run(func(sent int64) bool { return sent < calls })
	return err
}

// timedSearch is a query, and whether it must find anything.
type timedSearch struct {
	what  string
	query manage.HistoryQuery
	finds bool
}

// searchesFrom has each filter where it costs most: matching only the first decision, or none, so that all are read.
func searchesFrom(first manage.Decision) []timedSearch {
	type query = manage.HistoryQuery
	const none = "nothing-has-this"
	return []timedSearch{
		{"no filter", query{}, true},
		{"the first request's id", query{ID: first.RequestID}, true},
		{"the first caller's own id", query{ID: "first"}, true},
		{"a request id that none has", query{ID: "00000000-0000-7000-8000-000000000000"}, false},
		{"the first trace", query{Trace: first.TraceID}, true},
		{"a task that none has", query{Task: none}, false},
		{"one caller in a thousand", query{Caller: callerNumber(7).subject}, true},
		{"an email that none has", query{Caller: "nobody@example.com"}, false},
		{"any id or name, that none has", query{Any: none}, false},
		{"the agent of all", query{Agent: "bench"}, true},
		{"an agent that none has", query{Agent: none}, false},
		{"a rule that none has", query{Rule: none}, false},
		{"a reason that none has", query{Reason: "policy_violation"}, false},
		{"the outcome of all", query{Outcome: "allowed"}, true},
		{"an outcome that none has", query{Outcome: "blocked"}, false},
		{"the agent of all, and an outcome of none", query{Agent: "bench", Outcome: "failed"}, false},
		{"the first second", query{Since: first.Time, Until: first.Time.Add(time.Second)}, true},
		{"the last page", query{Cursor: telemetry.NewRequestID(first.Time.Add(time.Millisecond))}, true},
	}
}

// time is the median of three tries.
func (s timedSearch) time(search func(manage.HistoryQuery) (manage.HistoryPage, error)) (time.Duration, error) {
	waits := make([]time.Duration, 3)
	for try := range waits {
		began := time.Now()
		page, err := search(s.query)
		if waits[try] = time.Since(began); err != nil {
			return 0, err
		}
		if len(page.Decisions) > 0 != s.finds {
			return 0, fmt.Errorf("it found %d decisions", len(page.Decisions))
		}
	}
	return median(waits), nil
}
