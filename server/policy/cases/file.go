package cases

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/trial"
)

// file is a *_test.yaml.
type file struct {
	// DefaultEffect stands in for the configuration's, which a folder alone does not have.
	DefaultEffect string     `yaml:"default_effect" enum:"allow,deny"`
	Cases         []testCase `yaml:"cases"`
}

// testCase is a request and its expected outcome. What it leaves out is not checked.
type testCase struct {
	Name       string          `yaml:"name"`
	Request    trial.Request   `yaml:"request"`
	Expect     compiler.Effect `yaml:"expect" enum:"allow,deny,approve"`
	Rule       *string         `yaml:"rule"`
	ShadowRule *string         `yaml:"shadow_rule"`
	Reason     string          `yaml:"reason"` // a part of it
	// The text that the agent gets, and that the caller gets.
	MaskedText   *string `yaml:"masked_text"`
	MaskedAnswer *string `yaml:"masked_answer"`
	// FoundBy is all the content rules that find something.
	FoundBy *[]string `yaml:"found_by"`

	node *yamldoc.Node
}

func parseFile(name string, text []byte) (*file, error) {
	root, err := yamldoc.Parse(name, text, yamldoc.Options{})
	if err != nil {
		return nil, err
	}
	var f file
	problems := root.Decode(&f)
	if len(problems) == 0 && len(f.Cases) == 0 {
		problems = append(problems, root.Problem("expected a list of cases under `cases:`"))
	}
	for i := range f.Cases {
		c := &f.Cases[i]
		if c.node = root.Lookup("cases", i); c.node.Get("expect") == nil {
			problems = append(problems, c.node.Problem("a case needs expect: allow, deny or approve"))
		}
		if c.MaskedAnswer != nil && c.Request.Answer == "" && c.Request.AnswerBody == "" {
			problems = append(problems, c.node.Get("masked_answer").Problem("the request has no `answer` or `answer_body` to mask"))
		}
		if c.Name == "" {
			c.Name = fmt.Sprint("case ", i+1)
		}
	}
	return &f, problems.Err()
}

// failure says how a result differs from the expected one, or is "". text is that of the call as it came.
func (c *testCase) failure(got *trial.Result, text string) string {
	var want string
	switch {
	case trial.EffectOf(&got.Decision) != c.Expect:
		want = string(c.Expect)
	case c.Rule != nil && *c.Rule != got.Rule && !slices.ContainsFunc(got.Gates, func(gate policy.Gate) bool { return gate.Rule == *c.Rule }):
		want = fmt.Sprintf("the rule %q", *c.Rule)
	case !strings.Contains(got.Detail, c.Reason):
		want = fmt.Sprintf("a reason with %q", c.Reason)
	case c.ShadowRule != nil && *c.ShadowRule != got.ShadowRule:
		return fmt.Sprintf("expected the shadow rule %q, got %q", *c.ShadowRule, got.ShadowRule)
	default:
		return c.contentFailure(got, text)
	}
	return "expected " + want + ", got " + trial.Verdict(&got.Decision)
}

func (c *testCase) contentFailure(got *trial.Result, text string) string {
	var answer string
	if got.Request != nil {
		text = got.Request.Text
	}
	if got.Answer != nil {
		answer = got.Answer.Text
	}
	switch {
	case c.MaskedText != nil && *c.MaskedText != text:
		return fmt.Sprintf("expected the agent to get %q, got %q", *c.MaskedText, text)
	case c.MaskedAnswer != nil && *c.MaskedAnswer != answer:
		return fmt.Sprintf("expected the caller to get %q, got %q", *c.MaskedAnswer, answer)
	case c.FoundBy != nil && !slices.Equal(slices.Sorted(slices.Values(*c.FoundBy)), foundBy(got)):
		return fmt.Sprintf("expected findings by %q, got them by %q", *c.FoundBy, foundBy(got))
	default:
		return ""
	}
}

// foundBy lists the content rules that have found something, sorted.
func foundBy(result *trial.Result) (rules []string) {
	for _, screened := range []*trial.Screened{result.Request, result.Answer} {
		for i := 0; screened != nil && i < len(screened.Findings); i++ {
			if rule := screened.Findings[i].Rule; rule != "" {
				rules = append(rules, rule)
			}
		}
	}
	slices.Sort(rules)
	return slices.Compact(rules)
}
