package policy

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/internal/content"
)

const (
	notificationCacheBytes = 1 << 20

	notificationQuery = `[methods, unknown, registered] := object.get(input, "webhook", [])
holding := {id | some method in methods; some id in data.sentinel.conditions.holding(method)}
plan := data.sentinel.screening.notification_plan(data.sentinel.conditions.answer_rules, holding | {id | some id in unknown}, registered)`
)

// notifications decides which content rules apply to what an agent posts to a webhook.
type notifications struct {
	query rego.PreparedEvalQuery
	read  selection
	cache *cache.Cache[Decision]
}

// newNotifications returns nil if no rule looks at answers.
func (e *Engine) newNotifications(ctx context.Context) (*notifications, error) {
	if !slices.ContainsFunc(e.contentRules, func(rule compiler.ContentRule) bool { return rule.Answers }) {
		return nil, nil
	}
	program, err := compiler.CompileForNotifications(e.contentRules, e.CompilerOptions())
	if err != nil {
		return nil, err
	}
	texts := map[string]string{RulesFile: string(program.Rego)}
	for _, file := range []string{"sentinel/identity/identity.rego", "sentinel/match/match.rego", "sentinel/screening/screening.rego"} {
		texts[file] = string(e.files[file])
	}
	compiled, err := ast.CompileModulesWithOpt(texts, ast.CompileOpts{ParserOptions: ast.ParserOptions{RegoVersion: ast.RegoV1, Capabilities: capabilities()}})
	if err != nil {
		return nil, err
	}
	n := &notifications{cache: newCache(notificationCacheBytes)}
	if n.read, err = selectFields(inputPaths(compiled.Modules, program)); err != nil {
		return nil, err
	}
	n.read.holdClocks(compiled.Modules, program)
	n.query, err = e.rego(compiled, notificationQuery).PrepareForEval(ctx)
	return n, err
}

// PlanNotification decides under this policy about a notification from agent to a webhook with these facts.
// The Input is for DenyAnswer. Facts are nil for a webhook that an earlier version stored.
func (e *Engine) PlanNotification(ctx context.Context, agent Agent, facts []byte) (*content.Plan, *Input, error) {
	return e.planNotification(ctx, readWebhookFacts(facts).input(agent, time.Now()))
}

func (e *Engine) planNotification(ctx context.Context, in *Input) (*content.Plan, *Input, error) {
	n := e.notifications
	if n == nil {
		var decision Decision
		e.addPlan(&decision, nil)
		return decision.Content, in, nil
	}
	var unknown []string
	for rank, rule := range e.contentRules {
		for i, condition := range rule.Conditions {
			if rule.Answers && !in.webhook.tells(condition, in.Caller) {
				unknown = append(unknown, compiler.ConditionID(rank, i))
			}
		}
	}
	values, webhook := n.read.gather(in), list{[]string{in.Request.Method, string(a2a.CreatePush)}, unknown, in.webhook.Rules}
	decision, err := remembered(n.cache, append(values, webhook), func() (decision Decision, _ error) {
		input, options, err := evaluation(in, n.read, values, false)
		if err != nil {
			return decision, err
		}
		term, _ := new(converter).termOf(webhook) // lists of strings always convert
		input.Insert(ast.StringTerm("webhook"), term)
		ctx, halt, done := e.limited(ctx)
		defer done()
		result, err := ask(ctx, &n.query, input, append(options, halt))
		if err != nil {
			return decision, err
		}
		plan, _ := result.Bindings["plan"].(map[string]any)
		delete(plan, "requests")
		e.addPlan(&decision, plan)
		return decision, nil
	})
	if err != nil {
		return nil, nil, fmt.Errorf("evaluate the content rules: %w", err)
	}
	return decision.Content, in, nil
}
