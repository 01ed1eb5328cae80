package doctor

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/safetext"
)

// The statuses of a finding. Only a failure fails the report.
const (
	statusOK      = "ok"
	statusNote    = "note"
	statusWarning = "warning"
	statusFailed  = "failed"
)

// maxText bounds what an agent or a provider can have printed at once.
const maxText = 1000

// urlQuery finds the query of a URL or a path, which may hold a secret.
var urlQuery = regexp.MustCompile(`(/[^\s"?]*)\?[^\s"]*[^\s":,;]`)

// Report is all that was found.
type Report struct {
	OK       bool      `json:"ok"`
	Findings []Finding `json:"findings"`
	Token    *Caller   `json:"token,omitempty"` // set for a token that is accepted
}

// Finding is the outcome of one check.
type Finding struct {
	Section string `json:"section"`
	Check   string `json:"check"`
	Status  string `json:"status"`
	Message string `json:"message"`
	// Key is the one to change in the configuration, and Cure says how. An ok finding has neither.
	Key  string `json:"key,omitempty"`
	Cure string `json:"cure,omitempty"`
}

type cure struct{ key, how string }

// section gathers the findings about one thing.
type section struct {
	name     string
	findings []Finding
}

func (s *section) add(status, check string, c cure, format string, args ...any) {
	s.findings = append(s.findings, Finding{s.name, check, status, fmt.Sprintf(format, args...), c.key, c.how})
}

func (s *section) ok(check, format string, args ...any) {
	s.add(statusOK, check, cure{}, format, args...)
}

func (s *section) warn(check string, c cure, format string, args ...any) {
	s.add(statusWarning, check, c, format, args...)
}

func (s *section) fail(check string, c cure, format string, args ...any) {
	s.add(statusFailed, check, c, format, args...)
}

// finish makes the findings fit to print, and gives the verdict.
func (r *Report) finish(token string) *Report {
	credential, _ := auth.CredentialOf(token)
	for i := range r.Findings {
		f := &r.Findings[i]
		for _, text := range []*string{&f.Section, &f.Message, &f.Key, &f.Cure} {
			*text = printable(*text, credential)
		}
	}
	r.OK = r.count(statusFailed) == 0
	return r
}

// printable is one bounded line. No finding quotes the credential; if one ever did, it would be masked here.
func printable(text, credential string) string {
	const shortestSecret = 8 // a shorter one may be part of any word
	if len(credential) >= shortestSecret {
		text = strings.ReplaceAll(text, credential, "[redacted]")
	}
	text = strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, urlQuery.ReplaceAllString(text, "$1?[redacted]"))
	if runes := []rune(text); len(runes) > maxText {
		return string(runes[:maxText]) + safetext.CutMark
	}
	return text
}

func (r *Report) count(status string) int {
	return len(slices.DeleteFunc(slices.Clone(r.Findings), func(f Finding) bool { return f.Status != status }))
}

// String is the report as text.
func (r *Report) String() string {
	var text strings.Builder
	for i, f := range r.Findings {
		if i == 0 || f.Section != r.Findings[i-1].Section {
			text.WriteString(f.Section + "\n")
		}
		fmt.Fprintf(&text, "  %-8s %s: %s\n", f.Status, f.Check, f.Message)
		if f.Cure != "" {
			fmt.Fprintf(&text, "  %-8s -> %s\n", "", strings.TrimPrefix(f.Key+": "+f.Cure, ": "))
		}
	}
	fmt.Fprintf(&text, "\nfailures: %d, warnings: %d\n", r.count(statusFailed), r.count(statusWarning))
	return text.String()
}

func either(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}
