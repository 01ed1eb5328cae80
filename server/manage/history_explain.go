package manage

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/internal/history"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// chainSpan is how far before and after a call the others of its chain are looked for.
const chainSpan = 24 * time.Hour

// Explanation is a decision, and why it was made.
type Explanation struct {
	Decision
	// Title names the outcome, and Why says what led to it. About describes a refusal of that kind, where no cause says more.
	Title string `json:"title"`
	Why   string `json:"why"`
	About string `json:"about,omitempty"`
	// Sources are the rule as it was written when it decided. Rego is what it compiles to, if it is still in force.
	Sources []history.Source `json:"sources,omitempty"`
	Rego    string           `json:"rego,omitempty"`
	// PolicyChanged is set if another revision is in force now.
	PolicyChanged bool `json:"policy_changed"`
	// CauseWithheld is set if there is more of an internal cause than ExplainRecent shows.
	CauseWithheld bool `json:"-"`
	// NoHint says why what the caller was told is missing, or is "".
	NoHint string `json:"no_hint,omitempty"`
	// Chain is the tree of calls that this one is part of.
	Chain []Hop `json:"chain,omitempty"`
}

// Explain finds a decision of any replica by its request id. It is only for an admin, or for whoever has the management token.
func (m *Manager) Explain(ctx context.Context, id string) (_ Explanation, err error) {
	id, stored := strings.ToLower(strings.TrimSpace(id)), m.Recent.History
	entry := m.Recent.find(id) // first, since the database may be what failed
	if entry == nil {
		if entry, err = stored.Find(ctx, id); err != nil {
			return Explanation{}, historyFailure(err)
		}
	}
	if entry == nil {
		return Explanation{}, m.whyNotStored(ctx, id)
	}
	explanation, err := m.explain(ctx, entry, wholeDecision(entry))
	if entry.ChainID != "" {
		chain := history.Query{Chain: entry.ChainID, Since: entry.Time.Add(-chainSpan), Until: entry.Time.Add(chainSpan), Limit: maxHistoryPage}
		if calls, _ := stored.Search(ctx, chain); len(calls) > 0 { // otherwise the recent ones will do
			explanation.Chain = treeOf(calls)
		}
	}
	return explanation, err
}

// whyNotStored is the error for a request id that history does not have.
func (m *Manager) whyNotStored(ctx context.Context, id string) error {
	open, err := m.ListCalls(ctx, CallQuery{})
	for _, call := range open.Calls {
		if call.RequestID == id {
			return refusal.Hinted(refusal.NotFound, "This call was allowed and is still open: %s from %s to %s, since %s on the replica %s. Its decision is stored when it ends",
				call.Operation, cmp.Or(call.Email, call.Subject, call.Address), call.Agent, LocalTime(call.Started), call.Replica)
		}
	}
	state := "No open call has it either"
	if err != nil || open.Warning != "" || open.Omitted > 0 {
		state = "Its call may still be open on another replica"
	}
	return refusal.Hinted(refusal.NotFound, "No stored decision has the request id %q. %s. It may be older than history reaches, "+
		"or its replica crashed while it was open: then the audit log has a call_open line with this request_id. "+
		"For a trace, a task or a caller's own id, search the decisions", cut(id, shortText), state)
}

// ExplainRecent is Explain for anyone who may see the recent decisions. It leaves out what might tell a secret.
func (m *Manager) ExplainRecent(ctx context.Context, id string) (_ Explanation, found bool, _ error) {
	entry := m.Recent.find(strings.ToLower(strings.TrimSpace(id)))
	if entry == nil {
		return Explanation{}, false, nil
	}
	explanation, err := m.explain(ctx, entry, openDecision(entry))
	explanation.CauseWithheld = entry.Cause != "" && (entry.Diagnosis == "" || !strings.HasSuffix(entry.Cause, entry.Diagnosis))
	return explanation, true, err
}

func (m *Manager) explain(ctx context.Context, e *history.Entry, shown Decision) (Explanation, error) {
	sources, err := m.Recent.History.SourcesOf(ctx, e)
	kind, _ := refusal.Lookup(refusal.Reason(e.Reason))
	x := Explanation{Decision: shown, Title: titleOf(e, kind), Why: whyOf(e), Chain: m.Recent.Chain(e.ChainID)}
	if shown.Untrusted.Cause == "" { // or it would send the reader to the log for what is on the page
		x.About = kind.About
	}
	if e.Outcome != history.Allowed && e.Hint == "" && kind.Message != "" && e.Path != "" && !e.Ended {
		x.NoHint = "This is not stored, since it may quote a body. Ask the caller for the error that they got."
	}
	for _, source := range sources { // a bundle's author may have worded them
		x.Sources = append(x.Sources, history.Source{From: cut(source.From, longText), Text: cleanLines(source.Text)})
	}
	if engine := m.State().Policy; engine != nil && e.Revision != "" {
		x.PolicyChanged = engine.Revision() != e.Revision
		rank := slices.IndexFunc(engine.Rules(), func(rule compiler.Rule) bool {
			return rule.Name == e.Rule && len(sources) == 1 && rule.YAML == sources[0].Text // a bundle may change and keep its revision
		})
		if !x.PolicyChanged && rank >= 0 && e.DecidedBy == policy.ByRule {
			x.Rego = engine.RegoOf(rank)
		}
	}
	return x, historyFailure(err)
}

// cleanLines is cut for a text that keeps its lines and its length.
func cleanLines(text string) string {
	lines := strings.Split(strings.ReplaceAll(text, "\t", "  "), "\n")
	for i, line := range lines {
		lines[i] = cut(strings.TrimSuffix(line, "\r"), math.MaxInt)
	}
	return strings.Join(lines, "\n")
}

func titleOf(e *history.Entry, kind refusal.Entry) string {
	return cmp.Or(kind.Message, map[string]string{history.Allowed: "Allowed", history.Blocked: "Refused", history.Failed: "The call failed"}[e.Outcome])
}

func whyOf(e *history.Entry) string {
	why := whyPolicyDecided(e)
	if ender := whyEnded(e); ender != "" {
		why = "It was allowed, and then ended while it was open. " + ender
	}
	if e.ShadowRule != "" {
		why += " The shadow rule " + e.ShadowRule + " would have decided."
	}
	return strings.TrimSpace(why)
}

// whyEnded says what in the policy cut off an open call. It is "" if nothing there did, and the entry then has the decision that allowed it.
func whyEnded(e *history.Entry) string {
	switch {
	case !e.Ended:
		return ""
	case e.DecidedBy == policy.ByBlock:
		return "An operator's block came into force."
	case e.DecidedBy == policy.ByContent:
		return "It was judged again, and " + cmp.Or(e.Rule, "a content rule") + " refused what was said in it."
	case e.PolicyDenied, e.DecidedBy == policy.ByRBAC && lacksPermission(e):
		return "It was judged again. " + whyPolicyDecided(e)
	default:
		return ""
	}
}

func lacksPermission(e *history.Entry) bool {
	return slices.Contains([]refusal.Reason{refusal.Forbidden, refusal.AuthRequired, refusal.NotFound}, refusal.Reason(e.Reason))
}

func whyPolicyDecided(e *history.Entry) string {
	switch e.DecidedBy {
	case "":
		if e.Outcome == history.Blocked {
			return "It was refused before the policy decided."
		}
		return ""
	case policy.ByRule:
		if e.PolicyDenied {
			return "The rule " + e.Rule + " was the first that matched, and denies it."
		}
		return "The rule " + e.Rule + " was the first that matched, and allows it." + afterwards(e)
	case policy.ByDefault:
		if e.PolicyDenied {
			return "No rule matched, and security.default_effect denies it."
		}
		return "No rule matched, and security.default_effect allows it." + afterwards(e)
	case policy.ByBlock:
		return "An operator's block was in force. No rule can allow that."
	case policy.ByRego:
		return "Your own Rego denied it."
	case policy.ByRBAC:
		if !lacksPermission(e) {
			return "The caller has the permission for it." + afterwards(e)
		}
		return "The caller lacks a permission, or may not see the agent. No rule can allow that."
	case policy.ByContent:
		return "The rules allowed the call, and " + cmp.Or(e.Rule, "a content rule") + " refused what was said in it."
	case policy.ByGrant, policy.ByOwnership:
		return "The rules allowed it, and the check of its " + e.DecidedBy + " did not."
	default:
		return "The check of its " + e.DecidedBy + " decided."
	}
}

// afterwards says what became of a call that the policy allowed.
func afterwards(e *history.Entry) string {
	switch {
	case e.Ended:
		return " It was ended while it was open: " + inWords(e.Reason) + "."
	case e.Outcome == history.Blocked:
		return " It was refused later on, for another reason: " + inWords(e.Reason) + "."
	case e.Outcome == history.Failed:
		return " Then it failed: " + inWords(e.Reason) + "."
	case e.Reason == string(refusal.CallerLeft):
		return " Then its caller closed it."
	default:
		return ""
	}
}
