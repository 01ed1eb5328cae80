package cases

import (
	"fmt"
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
	Expect     compiler.Effect `yaml:"expect" enum:"allow,deny"`
	Rule       *string         `yaml:"rule"`
	ShadowRule *string         `yaml:"shadow_rule"`
	Reason     string          `yaml:"reason"` // a part of it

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
			problems = append(problems, c.node.Problem("a case needs expect: allow or deny"))
		}
		if c.Name == "" {
			c.Name = fmt.Sprint("case ", i+1)
		}
	}
	return &f, problems.Err()
}

// failure says how a decision differs from the expected one, or is "".
func (c *testCase) failure(got *policy.Decision) string {
	var want string
	switch {
	case got.Allow != (c.Expect == compiler.Allow):
		want = string(c.Expect)
	case c.Rule != nil && *c.Rule != got.Rule:
		want = fmt.Sprintf("the rule %q", *c.Rule)
	case !strings.Contains(got.Detail, c.Reason):
		want = fmt.Sprintf("a reason with %q", c.Reason)
	case c.ShadowRule != nil && *c.ShadowRule != got.ShadowRule:
		return fmt.Sprintf("expected the shadow rule %q, got %q", *c.ShadowRule, got.ShadowRule)
	default:
		return ""
	}
	return "expected " + want + ", got " + trial.Verdict(got)
}
