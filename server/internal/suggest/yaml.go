package suggest

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/policy/trial"
)

const (
	lineWidth = 100
	// nameWidth bounds each part of a rule's name.
	nameWidth = 32
	// fewCallers say little of what the rest of their team needs.
	fewCallers = 2
)

var (
	bare    = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_./@-]*$`)
	keyword = regexp.MustCompile(`(?i)^(null|true|false|yes|no|on|off|y|n)$`)
	notWord = regexp.MustCompile(`[^\pL\pM\pN]+`)
)

// scalar is text as a YAML value on one line, with nothing in it that a terminal obeys.
func scalar(text string) string {
	if bare.MatchString(text) && !keyword.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

// readsBack reports whether a rule file can hold text. One that a record has cut short is another's name, or nobody's.
func readsBack(text string) bool {
	const shortestCut = 500
	if len(text) > shortestCut && strings.HasSuffix(text, safetext.CutMark) {
		return false
	}
	if bare.MatchString(text) {
		return true
	}
	read, err := yamldoc.Parse("", []byte("a: ["+scalar(text)+"]"), yamldoc.Options{})
	return err == nil && text != "" && read.Lookup("a", 0).Text() == text
}

// isPlainName is false for a name that a reader would take for a pattern, a variable or a slip.
func isPlainName(name string) bool {
	return !strings.Contains(name, "*") && !strings.Contains(name, "${") && strings.TrimSpace(name) == name && readsBack(name)
}

func inline(values []string) string {
	written := make([]string, len(values))
	for i, value := range values {
		written[i] = scalar(value)
	}
	return "[" + strings.Join(written, ", ") + "]"
}

// writeList writes nothing for no values.
func writeList(out *strings.Builder, key string, values ...string) {
	const indent = "      "
	switch line := indent + key + ": " + inline(values); {
	case len(values) == 0 || values[0] == "":
	case len(line) <= lineWidth:
		out.WriteString(line + "\n")
	default:
		out.WriteString(indent + key + ":\n")
		for _, value := range values {
			out.WriteString(indent + "  - " + scalar(value) + "\n")
		}
	}
}

// name gives each rule a name that no other has.
func name(rules []*rule, taken map[string]bool) {
	word := func(text, otherwise string) string {
		letters := []rune(notWord.ReplaceAllString(strings.ToLower(text), "-"))
		if text = strings.Trim(string(letters[:min(len(letters), nameWidth)]), "-"); text == "" {
			return otherwise
		}
		return text
	}
	for _, r := range rules {
		who, target := "anyone", word(strings.Join(r.agents, " and "), "agent")
		switch {
		case r.team != "":
			who = word(r.team, "team")
		case len(r.users) == 1:
			who = word(r.users[0], "user")
		case len(r.users) > 1:
			who = "users"
		}
		if len(r.agents) > 2 {
			target = fmt.Sprint(len(r.agents), "-agents")
		}
		stem := who + "-to-" + target
		if r.via != "" {
			stem += "-via-" + word(r.via, "agent")
		}
		r.name = stem
		for n := 2; taken[r.name]; n++ {
			r.name = fmt.Sprint(stem, "-", n)
		}
		taken[r.name] = true
	}
}

func (t *Traffic) ruleFile(rules []*rule, priority int, someAllowed bool) string {
	if len(rules) == 0 {
		return "# No rule is needed: your present rules already allow the recorded calls.\npolicies: []\n"
	}
	var out strings.Builder
	fmt.Fprintf(&out, "# Allow rules for %s. Review them. Once this file is in your policy folder,\n# set security.default_effect to deny.\n",
		counted(t.calls, "recorded call"))
	if someAllowed {
		out.WriteString("# Calls that your present rules already allow are left out, so keep those rules.\n")
	}
	out.WriteString("policies:\n")
	for i, r := range rules {
		if i > 0 {
			out.WriteByte('\n')
		}
		fmt.Fprintf(&out, "  # %s\n  - name: %s\n    priority: %d\n    effect: allow\n    conditions:\n", t.evidence(r), scalar(r.name), priority)
		writeList(&out, "team", r.team)
		writeList(&out, "user", r.users...)
		writeList(&out, "via", r.via)
		writeList(&out, "via_not", r.notVia...)
		writeList(&out, "agent", r.agents...)
		writeList(&out, "method", r.methods...)
	}
	return out.String()
}

func (t *Traffic) evidence(r *rule) string {
	calls, callers := 0, map[string]bool{}
	for _, c := range r.calls {
		calls, callers[c.subject] = calls+t.allowed[c].count, true
	}
	if callers[""] {
		return counted(calls, "call") + ". Some callers were not verified, so no name can stand for them."
	}
	text := counted(calls, "call") + " by " + counted(len(callers), "caller") + "."
	if r.team != "" && len(callers) <= fewCallers {
		text += " This rule widens that to the whole team."
	}
	return text
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprint(n, " ", noun, "s")
}

// testCase is a request and what must become of it.
type testCase struct {
	name    string
	request trial.Request
	allowed bool
}

// caseFile is "" for no cases, since a file without any does not load.
func caseFile(cases []testCase) string {
	if len(cases) == 0 {
		return ""
	}
	var out strings.Builder
	out.WriteString("# Recorded calls that the suggested rules allow, and calls that they do not.\ndefault_effect: deny\ncases:\n")
	for _, c := range cases {
		r, expect := &c.request, "deny"
		if c.allowed {
			expect = "allow"
		}
		fmt.Fprintf(&out, "  - name: %s\n    expect: %s\n    request:\n", scalar(c.name), expect)
		for _, field := range [][2]string{{"user", r.User}, {"email", r.Email}, {"agent", r.Agent}, {"method", r.Method}, {"ip", r.IP}, {"time", r.Time}} {
			if field[1] != "" {
				fmt.Fprintf(&out, "      %s: %s\n", field[0], scalar(field[1]))
			}
		}
		writeList(&out, "teams", r.Teams...)
		writeList(&out, "roles", r.Roles...)
		writeList(&out, "scopes", r.Scopes...)
		writeList(&out, "via", r.Via...)
		if r.Permissions != nil {
			fmt.Fprintf(&out, "      permissions: %s\n", inline(r.Permissions))
		}
	}
	return out.String()
}
