package suggest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/lint"
	"github.com/sentinel/sentinel/server/policy/trial"
)

const (
	// priorityStep lies between the operator's last rule and the suggested ones.
	priorityStep = 1000
	fileName     = "suggested.yaml"
)

// Result is a rule file, a file of test cases, and what the operator should know of them.
type Result struct {
	Calls    int      `json:"calls"`
	Rules    string   `json:"rules"`
	Cases    string   `json:"cases"`
	Warnings []string `json:"warnings"`
}

// String returns the rule file.
func (r *Result) String() string { return r.Rules }

func (r *Result) warn(format string, args ...any) {
	r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
}

// Suggest makes the rules. Current and cfg are the policy that they will join, or nil.
func (t *Traffic) Suggest(ctx context.Context, current *policy.Engine, cfg *config.Config) (*Result, error) {
	var agents []config.Agent
	taken, priority := map[string]bool{}, priorityStep
	if current != nil {
		agents = cfg.Agents
		for _, r := range slices.Concat(current.Rules(), current.ContentRules().AsRules()) {
			taken[r.Name], priority = true, max(priority, r.Priority+priorityStep)
		}
	}
	kinds, err := t.needingRules(ctx, current)
	if err != nil {
		return nil, fmt.Errorf("load the present allow rules: %w", err)
	}
	rules, someAllowed := t.plan(kinds, agents), len(kinds) < len(t.allowed)
	if len(rules) == 0 && !someAllowed {
		return nil, errors.New("the logs hold no allowed call to an agent; the gateway writes them to logging.audit.output")
	}
	name(rules, taken)
	result := &Result{Calls: t.calls, Rules: t.ruleFile(rules, priority, someAllowed), Warnings: []string{}}
	j, err := newJudge(ctx, result.Rules, current, agents)
	if err != nil {
		return nil, fmt.Errorf("load the suggested rules: %w", err)
	}
	result.Cases = caseFile(t.cases(ctx, rules, j))
	t.warnOfRefusals(ctx, result, kinds, rules, j)
	engine := j.alone
	if current != nil {
		engine = j.joined
	}
	for _, finding := range lint.Check(ctx, engine, cfg) {
		if slices.ContainsFunc(rules, func(r *rule) bool { return r.name == finding.Rule }) {
			result.warn("%s", finding.Message)
		}
	}
	return result, ctx.Err()
}

// judge has the suggested rules under default deny: alone, and joined to the operator's policy if there is one.
type judge struct {
	alone, joined *policy.Engine
	agents        []config.Agent
}

func newJudge(ctx context.Context, rules string, current *policy.Engine, agents []config.Agent) (j *judge, err error) {
	j = &judge{agents: agents}
	folder := policy.Folder{Name: "suggested", Files: map[string][]byte{fileName: []byte(rules)}}
	source := policy.SourceAlone(folder)
	source.DefaultEffect = config.Deny
	if j.alone, err = policy.New(ctx, source); err != nil || current == nil {
		return j, err
	}
	source = current.Source()
	source.DefaultEffect, source.Folders = config.Deny, append(slices.Clone(source.Folders), folder)
	j.joined, err = policy.New(ctx, source)
	return j, err
}

func decide(ctx context.Context, engine *policy.Engine, agents []config.Agent, request trial.Request) (policy.Decision, error) {
	in, err := request.Input(agents, time.Now())
	if err != nil {
		return policy.Decision{}, err
	}
	return engine.Decide(ctx, in)
}

// passes reports whether `policy test` would pass a case, both in a folder alone and with the configuration.
func (j *judge) passes(ctx context.Context, c testCase) bool {
	r := &c.request
	texts := slices.Concat([]string{r.Agent, r.Method}, r.Teams, r.Roles, r.Scopes, r.Permissions, r.Via, slices.DeleteFunc([]string{r.User, r.Email}, func(s string) bool { return s == "" }))
	holds := func(engine *policy.Engine, agents []config.Agent) bool {
		decision, err := decide(ctx, engine, agents, c.request)
		effect := trial.EffectOf(&decision)
		return err == nil && (c.allowed && effect == compiler.Allow || !c.allowed && effect == compiler.Deny)
	}
	return !slices.ContainsFunc(texts, func(text string) bool { return !readsBack(text) }) && holds(j.alone, nil) && (j.joined == nil || holds(j.joined, j.agents))
}

// cases has a recorded call for each rule, agent and method, and then the same from a caller whom no rule names.
func (t *Traffic) cases(ctx context.Context, rules []*rule, j *judge) (cases []testCase) {
	var strangers []testCase
	tried := map[[2]string]bool{}
	for _, r := range rules {
		shown := map[[2]string]bool{}
		for _, c := range r.calls {
			target, example := [2]string{c.agent, c.method}, t.allowed[c].example
			recorded := testCase{fmt.Sprintf("%s: %s at %s", r.name, c.method, c.agent), example, true}
			if shown[target] || !j.passes(ctx, recorded) {
				continue
			}
			shown[target], cases = true, append(cases, recorded)
			example.User, example.Email, example.Teams = "someone-else", "", nil
			if stranger := (testCase{fmt.Sprintf("someone else: %s at %s", c.method, c.agent), example, false}); !tried[target] && j.passes(ctx, stranger) {
				tried[target], strangers = true, append(strangers, stranger)
			}
		}
	}
	return append(cases, strangers...)
}

// warnOfRefusals counts the recorded calls that would be refused all the same, by cause.
func (t *Traffic) warnOfRefusals(ctx context.Context, result *Result, kinds []call, rules []*rule, j *judge) {
	if t.incomplete > 0 {
		result.warn("no rule was made for %s whose records are incomplete", counted(t.incomplete, "call"))
	}
	unnamed, refused := map[call]bool{}, map[string]int{}
	for _, c := range kinds {
		unnamed[c] = true
	}
	for _, r := range rules {
		for _, c := range r.calls {
			delete(unnamed, c)
		}
	}
	for c, s := range t.allowed {
		if j.joined == nil || unnamed[c] {
			continue
		}
		// A registered agent is not in the configuration, and lint says so.
		if decision, err := decide(ctx, j.joined, j.agents, s.example); err == nil && !decision.Allow {
			refused[trial.Verdict(&decision)] += s.count
		}
	}
	if len(unnamed) > 0 {
		result.warn("no rule can name the callers of %d kinds of call: their names were cut short, or hold characters that a rule file cannot", len(unnamed))
	}
	for _, verdict := range slices.Sorted(maps.Keys(refused)) {
		result.warn("without their headers, claims and content, which records lack, the configuration refuses %s: %s", counted(refused[verdict], "recorded call"), verdict)
	}
}
