package console

import (
	"html/template"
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
