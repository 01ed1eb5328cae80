package lint

import (
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

func (l *linter) agents() []config.Agent {
	if l.cfg == nil {
		return nil
	}
	return l.cfg.Agents
}

func (l *linter) hasExtraMethods() bool {
	return slices.ContainsFunc(l.agents(), func(agent config.Agent) bool { return len(agent.ExtraMethods) > 0 })
}

// methodsOf returns a rule's method condition and its place, which is -1 if it has none.
func methodsOf(rule compiler.Rule) (compiler.Method, int) {
	for i, condition := range rule.Conditions {
		if methods, ok := condition.(compiler.Method); ok {
			return methods, i
		}
	}
	return compiler.Method{}, -1
}

func names(methods compiler.Method, operation a2a.Operation) bool {
	return slices.ContainsFunc(methods.Names, func(name string) bool { return policy.MethodName(name) == string(operation) })
}

func (l *linter) checkMethods(rule compiler.Rule) {
	methods, _ := methodsOf(rule)
	for _, name := range methods.Names {
		if !slices.Contains(l.methods, policy.MethodName(name)) {
			l.report(UnknownMethod, rule.Name, methods.Position, "rule %q names the method %q, which is not A2A's or among the configuration's extra_methods%s",
				rule.Name, name, yamldoc.Suggest(name, l.methods))
		}
	}
}

// checkStream finds a deny of message/send whose messages can still go by message/stream.
func (l *linter) checkStream(rank int) {
	rule := l.rules[rank]
	methods, at := methodsOf(rule)
	if rule.Effect != compiler.Deny || !names(methods, a2a.Send) || names(methods, a2a.Stream) {
		return
	}
	streams := l.asStreams(rule, at)

	// An allow that comes before the rule is an exception to it; one that comes after is the gap.
	counts := func(i int) bool { return !l.rules[i].Shadow || rule.Shadow }
	open, gap := l.options.DefaultEffect == compiler.Allow, len(l.rules)
	later, _ := slices.BinarySearch(l.streamAllows, rank)
	if i := slices.IndexFunc(l.streamAllows[later:], counts); i >= 0 {
		open, gap = true, l.streamAllows[later+i]
	}
	open = open && !slices.ContainsFunc(l.index.Candidates(streams, gap), func(i int) bool {
		return counts(i) && l.rules[i].Effect == compiler.Deny && l.reaches[i].Covers(streams) == compiler.Covered
	})
	if open {
		l.report(SendWithoutStream, rule.Name, methods.Position,
			"rule %q denies message/send but not message/stream, which carries the same messages", rule.Name)
	}
}

// asStreams is the reach of a rule if its method condition named message/stream alone.
func (l *linter) asStreams(rule compiler.Rule, methodAt int) *compiler.Reach {
	rule.Conditions = slices.Clone(rule.Conditions)
	rule.Conditions[methodAt] = compiler.Method{Names: []string{string(a2a.Stream)}}
	return compiler.ReachOf(rule, l.options)
}

// checkNames finds names that admit a caller and that nobody checks.
func (l *linter) checkNames(rule compiler.Rule) {
	for _, condition := range rule.Conditions {
		user, ok := condition.(compiler.User)
		if !ok || (rule.Effect == compiler.Allow) == user.Negated {
			continue
		}
		if i := slices.IndexFunc(user.Names, isUnverified); i >= 0 {
			l.report(UnverifiedName, rule.Name, user.Position, "rule %q favours %q, a name that any caller can claim", rule.Name, user.Names[i])
		} else if l.cfg != nil && !l.cfg.Security.Auth.Verifies() && !user.Negated {
			l.report(UnverifiedName, rule.Name, user.Position,
				"rule %q allows by name, but under auth mode %s every name is unverified, so it admits nobody", rule.Name, l.cfg.Security.Auth.Mode)
		}
	}
}

func isUnverified(name string) bool { return strings.HasPrefix(name, auth.UnverifiedPrefix) }

// checkHeaders finds an allow that any caller can meet by choosing its headers.
func (l *linter) checkHeaders(rule compiler.Rule) {
	if rule.Effect != compiler.Allow || slices.ContainsFunc(rule.Conditions, l.isProof) {
		return
	}
	for _, condition := range rule.Conditions {
		switch condition.(type) {
		case compiler.Header, compiler.HeaderMissing:
			l.report(CallerSetHeader, rule.Name, condition.Source().Position,
				"rule %q allows on a header, which any caller can set; add a user, team, claim or source_ip.cidr", rule.Name)
			return
		}
	}
}

// checkHeaderNames finds a condition on a header that no rule ever sees.
func (l *linter) checkHeaderNames(rule compiler.Rule) {
	for _, condition := range rule.Conditions {
		header, _ := condition.(compiler.Header)
		missing, _ := condition.(compiler.HeaderMissing)
		if header.Name == framingHeader || slices.Contains(missing.Names, framingHeader) {
			l.report(UnreadableHeader, rule.Name, condition.Source().Position,
				"rule %q never sees Transfer-Encoding, which the HTTP server removes; for chunked calls, write `header_missing: Content-Length`", rule.Name)
		}
	}
}

// isProof reports whether a condition asks for something that a stranger cannot make up.
func (l *linter) isProof(condition compiler.Condition) bool {
	switch c := condition.(type) {
	case compiler.User:
		return !c.Negated && !slices.ContainsFunc(c.Names, isUnverified)
	case compiler.Team:
		return !c.Negated
	case compiler.Via:
		return !c.Negated
	case compiler.Network:
		return !c.Negated
	case compiler.Claim:
		return true
	case compiler.Header: // the gateway takes this one from trusted proxies only
		return l.cfg != nil && strings.EqualFold(c.Name, l.cfg.Security.Auth.CallerHeader)
	default:
		return false
	}
}
