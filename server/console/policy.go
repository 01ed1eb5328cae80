package console

import (
	"slices"
	"strings"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy/lint"
	"github.com/sentinel/sentinel/server/policy/trial"
	"github.com/sentinel/sentinel/server/refusal"
)

const rulesInPage = 100

type policyPage struct {
	manage.Sources
	// HasRules is about the policy, whatever the search has left of Rules.
	Loaded, HasRules bool
	Pages            pages
	Hits             map[string]uint64
	// Findings are by rule, and under "" those in Rego and other files.
	Findings     map[string][]lint.Finding
	FindingCount int
	Bundles      []bundles.Status

	Agents  []string
	Methods []string
	// Trial is the answer to the form, or else Mistake says what is wrong with it.
	Trial   *manage.Tried
	Mistake string
}

func (c *Console) policyRoutes() routes {
	return routes{"GET /policy": c.showPolicy, "GET /access": c.showAccess}
}

func (c *Console) showPolicy(r *request) error {
	sources, notLoaded := c.manager.PolicySources()
	page := policyPage{
		Sources: sources, Loaded: notLoaded == nil, HasRules: len(sources.Rules) > 0, Hits: c.manager.Recent.Hits(), Findings: map[string][]lint.Finding{},
		Bundles: c.manager.BundleStatus().Bundles, Agents: c.agentNames(), Methods: c.manager.Methods(),
	}
	isRule := map[string]bool{}
	for _, rule := range page.Rules {
		isRule[rule.Name] = true
	}
	for _, finding := range c.manager.Lint(r.http.Context()) {
		if !isRule[finding.Rule] {
			finding.Rule = ""
		}
		page.Findings[finding.Rule] = append(page.Findings[finding.Rule], finding)
		page.FindingCount++
	}
	page.Rules = slices.DeleteFunc(page.Rules, func(rule manage.RuleSource) bool {
		return !r.searchFinds(rule.YAML) || r.Form.Has("findings") && page.Findings[rule.Name] == nil
	})
	page.Rules, page.Pages = onePage(r, page.Rules, rulesInPage)
	if r.Form.Has("method") {
		request, err := r.trialRequest()
		if err == nil {
			page.Trial, err = c.manager.Try(r.http.Context(), request, r.Unlocked)
		}
		if err != nil {
			page.Mistake = refusal.From(err).Entry().Hint
		}
	}
	return c.show(r, "Policy", "policy", page)
}

func (r *request) trialRequest() (trial.Request, error) {
	text := func(name string) string { return strings.TrimSpace(r.Form.Get(name)) }
	request := trial.Request{
		User: text("user"), Email: text("email"), Teams: r.list("teams"), Roles: r.list("roles"), Via: r.list("via"),
		Scopes: r.list("scopes"), Permissions: r.list("permissions"),
		Agent: text("agent"), Method: text("method"), IP: text("ip"), Time: text("time"), Text: text("text"), Push: r.Form.Has("push"),
		Answer: text("answer"), AnswerBody: trial.Body(text("answer_body")), CheckersObject: r.list("checkers_object"),
		Headers: map[string][]string{},
	}
	if text("permissions") == "none" {
		request.Permissions = []string{}
	}
	if request.Body, request.Path = trial.Body(text("body")), text("path"); request.Body != "" || request.Path != "" {
		request.Method = "" // the form always has one
	}
	for line := range strings.Lines(text("headers")) {
		name, value, found := strings.Cut(line, ":")
		if name = strings.TrimSpace(name); found {
			request.Headers[name] = append(request.Headers[name], value)
		} else if name != "" {
			return request, refusal.Hinted(refusal.InvalidRequest, "Write each header as Name: value")
		}
	}
	for name, into := range map[string]*trial.Object{"claims": &request.Claims, "params": &request.Params} {
		var ok bool
		if *into, ok = trial.ParseObject(text(name)); !ok {
			return request, refusal.Hinted(refusal.InvalidRequest, `Give the %s as a JSON object, such as {"tier": "gold"}`, name)
		}
	}
	return request, nil
}
