package main

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/sentinel/sentinel/server/manage"
)

// tableOf lines rows up under a heading. An empty cell is a dash, so that every row has as many words.
func tableOf(heading string, rows [][]string) string {
	var out strings.Builder
	columns := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(columns, heading)
	for _, row := range rows {
		for i := range row {
			if row[i] == "" {
				row[i] = "-"
			}
		}
		_, _ = fmt.Fprintln(columns, strings.Join(row, "\t"))
	}
	_ = columns.Flush() // a builder cannot fail
	return out.String()
}

// formatTime is a time with its zone, or instead for the zero time.
func formatTime(at time.Time, instead string) string {
	if at.IsZero() {
		return instead
	}
	return manage.LocalTime(at)
}

// warningLines puts each warning that is not empty on a line.
func warningLines(warnings ...string) (lines string) {
	for _, warning := range warnings {
		if warning != "" {
			lines += "warning: " + warning + "\n"
		}
	}
	return lines
}
