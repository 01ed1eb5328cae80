package console

import "github.com/sentinel/sentinel/server/manage"

// A plot is drawn in a box that is plotBars wide and 100 high.
const plotBars = 60

// plot is allowed calls with the blocked and the failed ones stacked on top.
type plot struct {
	Bars                     []bar
	Allowed, Blocked, Failed uint64
	// Top is the count at the box's upper edge.
	Top uint64
}

type bar struct {
	manage.Period
	// These are from the box's upper edge.
	AllowedY, AllowedHeight, BlockedY, BlockedHeight, FailedY, FailedHeight float64
}

func plotOf(timeline []manage.Period) plot {
	var p plot
	for _, period := range timeline {
		p.Allowed, p.Blocked, p.Failed = p.Allowed+period.Allowed, p.Blocked+period.Blocked, p.Failed+period.Failed
		p.Top = max(p.Top, period.Allowed+period.Blocked+period.Failed)
	}
	p.Top = roundUp(p.Top)
	for _, period := range timeline {
		allowed, blocked, failed := percent(period.Allowed, p.Top), percent(period.Blocked, p.Top), percent(period.Failed, p.Top)
		p.Bars = append(p.Bars, bar{period, 100 - allowed, allowed, 100 - allowed - blocked, blocked, 100 - allowed - blocked - failed, failed})
	}
	return p
}

func percent(part, whole uint64) float64 { return 100 * float64(part) / float64(whole) }

// roundUp returns the least of 10, 20, 50, 100 and so on that holds n.
func roundUp(n uint64) uint64 {
	for scale := uint64(10); ; scale *= 10 {
		for _, digit := range []uint64{1, 2, 5} {
			if n <= digit*scale {
				return digit * scale
			}
		}
	}
}
