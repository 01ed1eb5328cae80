package console

import (
	"slices"
	"strings"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy/lint"
	"github.com/sentinel/sentinel/server/policy/trial"
	"github.com/sentinel/sentinel/server/refusal"
)

const rulesInPage = 100

type policyPage struct {
	manage.Sources
	Loaded bool
	Pages  pages
	Hits   map[string]uint64
	// Findings are by rule, and under "" those in Rego and other files.
	Findings     map[string][]lint.Finding
	FindingCount int
	Bundles      []bundles.Status

	Agents  []string
	Methods []a2a.Operation
	// Trial is the answer to the form, or else Mistake says what is wrong with it.
	Trial   *trial.Result
	Mistake string
}

func (c *Console) policyRoutes() routes { return routes{"GET /policy": c.showPolicy} }

func (c *Console) showPolicy(r *request) error {
	sources, notLoaded := c.manager.PolicySources()
	page := policyPage{
		Sources: sources, Loaded: notLoaded == nil, Hits: c.manager.Recent.Hits(), Findings: map[string][]lint.Finding{},
		Bundles: c.manager.BundleStatus().Bundles, Agents: c.agentNames(), Methods: a2a.Operations(),
	}
	for _, finding := range c.manager.Lint(r.http.Context()) {
		page.Findings[finding.Rule] = append(page.Findings[finding.Rule], finding)
		page.FindingCount++
	}
	words := strings.ToLower(r.Form.Get("q"))
	page.Rules = slices.DeleteFunc(page.Rules, func(rule manage.RuleSource) bool {
		return !strings.Contains(strings.ToLower(rule.YAML), words) || r.Form.Has("findings") && page.Findings[rule.Name] == nil
	})
	page.Pages = r.pages(len(page.Rules), rulesInPage)
	page.Rules = page.Rules[min(len(page.Rules), (page.Pages.Number-1)*rulesInPage):min(len(page.Rules), page.Pages.Number*rulesInPage)]
	if r.Form.Has("method") {
		var err error
		if page.Trial, err = c.manager.Evaluate(r.http.Context(), r.trialRequest()); err != nil {
			page.Mistake = refusal.From(err).Entry().Hint
		}
	}
	return c.show(r, "Policy", "policy", page)
}

func (r *request) trialRequest() trial.Request {
	text := func(name string) string { return strings.TrimSpace(r.Form.Get(name)) }
	request := trial.Request{
		User: text("user"), Email: text("email"), Teams: r.list("teams"), Roles: r.list("roles"), Via: r.list("via"),
		Agent: text("agent"), Method: text("method"), IP: text("ip"), Time: text("time"), Text: text("text"), Answer: text("answer"),
		Headers: map[string][]string{},
	}
	if request.Body, request.Path = trial.Body(text("body")), text("path"); request.Body != "" || request.Path != "" {
		request.Method = "" // the form always has one
	}
	for line := range strings.Lines(text("headers")) {
		name, value, _ := strings.Cut(line, ":")
		if name = strings.TrimSpace(name); name != "" {
			request.Headers[name] = append(request.Headers[name], value)
		}
	}
	return request
}

// list reads a field whose values are parted by commas.
func (r *request) list(name string) (values []string) {
	for value := range strings.SplitSeq(r.Form.Get(name), ",") {
		if value = strings.TrimSpace(value); value != "" {
			values = append(values, value)
		}
	}
	return values
}
