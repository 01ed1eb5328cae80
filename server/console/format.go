package console

import (
	"html/template"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/policy/trial"
)

func formats() template.FuncMap {
	return template.FuncMap{
		"count": withCommas, "percent": percent, "verdict": trial.Verdict,
		"half":   func(n uint64) uint64 { return n / 2 },
		"words":  func(code string) string { return strings.ReplaceAll(code, "_", " ") },
		"clock":  func(at time.Time) string { return at.Local().Format("15:04:05 MST") },
		"moment": func(at time.Time) string { return at.Local().Format("2 Jan 2006, 15:04:05 MST") },
		"list":   func(items ...string) []string { return items },
	}
}

func withCommas(n uint64) string {
	digits := strconv.FormatUint(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// pages is where in a long list a page is. A link is "" where the list ends.
type pages struct {
	Number, Last   int
	Previous, Next string
}

func (r *request) pageNumber() int {
	const farthest = 1_000_000
	number, _ := strconv.Atoi(r.Form.Get("page"))
	return min(max(number, 1), farthest)
}

func (r *request) pages(items, size int) pages {
	p := pages{Number: r.pageNumber(), Last: (items + size - 1) / size}
	link := func(number int) string {
		query := maps.Clone(r.Form)
		query.Set("page", strconv.Itoa(number))
		return "?" + query.Encode()
	}
	if p.Number > 1 {
		p.Previous = link(p.Number - 1)
	}
	if p.Number < p.Last {
		p.Next = link(p.Number + 1)
	}
	return p
}
