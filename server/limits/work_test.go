package limits

import (
	"testing"

	"github.com/sentinel/sentinel/server/config"
)

func TestTheHighestReportIsTheCost(t *testing.T) {
	const budget = 10
	for cost, cases := range map[uint64][][]float64{
		0: {{0}, {0, 0}},
		1: {nil, {1, 0}, {0.5, 0}, {0, 1, 0}},
		3: {{2.5}, {3, 1, 0}, {0, 3}},
	} {
		for _, reports := range cases {
			l := mustNew(t, 0, config.RateLimit{Enabled: true, Work: config.Work{Budget: budget}}, nil)
			share, _ := l.Work(t.Context(), &Slots{}, &config.Agent{Name: "echo"}, "ann", true)
			for _, report := range reports {
				share.Charge(t.Context(), report)
			}
			from := share.budgets[0]
			if spent := budget - from.limit.peek(t.Context(), from.key).Remaining; spent != cost {
				t.Errorf("the reports %v cost %d, want %d", reports, spent, cost)
			}
		}
	}
}
