package policy

import (
	"errors"
	"fmt"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

const (
	ownRoot          = "data.sentinel"
	customRoot       = "data.sentinel.custom"
	customDeny       = "data.sentinel.custom.deny"
	customDenyAnswer = "data.sentinel.custom.deny_answer"

	// sourcesDir is the folder of Engine.Files that holds the operators' Rego.
	sourcesDir = "sources"
)

// definer is the source that defined a Rego rule, and where.
type definer struct {
	name     ast.Ref
	source   int
	position yamldoc.Position
}

func (c *sources) addRego(source int, folder Folder, file string) {
	shown := folder.Locate(file)
	text, module, err := parseRego(shown, folder.Files[file])
	if c.failed(shown, err) {
		return
	}
	name := module.Package.Path
	if name.HasPrefix(ast.MustParseRef(ownRoot)) && !name.HasPrefix(ast.MustParseRef(customRoot)) {
		c.report(PositionOf(module.Package.Location), "%s is Sentinel's own; use package sentinel.custom, or a name outside sentinel", module.Package)
		return
	}
	for _, rule := range module.Rules {
		c.checkRule(source, name.Extend(rule.Head.Ref().GroundPrefix()), rule)
	}
	// Stock OPA loads only this spelling of the extension.
	path := fmt.Sprintf("%s/%d-%s/%s.rego", sourcesDir, source+1, folder.Name, file[:len(file)-len(".rego")])
	if twin := c.modules[path]; twin != nil {
		c.report(yamldoc.Position{File: shown}, "its name differs from %s only in the case of .rego; rename one", twin.Package.Location.File)
		return
	}
	c.files[path], c.modules[path] = text, module
}

// checkRule lets sources share deny and deny_answer and nothing else, since adding to another's helper could disarm its deny.
func (c *sources) checkRule(source int, name ast.Ref, rule *ast.Rule) {
	at := PositionOf(rule.Location)
	for _, shared := range []string{customDeny, customDenyAnswer} {
		if set := ast.MustParseRef(shared); name.HasPrefix(set) || set.HasPrefix(name) {
			if !name.Equal(set) || len(rule.Head.Ref()) > 1 || rule.Head.RuleKind() != ast.MultiValue {
				c.report(at, "%s must be a set of reasons; write `%[1]s contains \"reason\" if { ... }` in package sentinel.custom", strings.TrimPrefix(shared, customRoot+"."))
			}
			return
		}
	}
	for _, first := range c.definers {
		if first.source == source {
			break // the rest are this source's too
		}
		// OPA merges a rule into the object that another builds at a shorter path.
		if name.HasPrefix(first.name) || first.name.HasPrefix(name) {
			c.report(at, "%s is already defined by another source, at %s", first.name, first.position)
			return
		}
	}
	c.definers = append(c.definers, definer{name, source, at})
}

// parseRego returns a module with its text in UTF-8.
func parseRego(file string, src []byte) ([]byte, *ast.Module, error) {
	text, err := yamldoc.Text(file, src)
	if err != nil {
		return nil, nil, err
	}
	module, err := ast.ParseModuleWithOpts(file, text, ast.ParserOptions{RegoVersion: ast.RegoV1})
	err = regoProblems(file, err)
	if problems, ok := errors.AsType[yamldoc.Problems](err); ok {
		if _, notV0 := ast.ParseModuleWithOpts(file, text, ast.ParserOptions{RegoVersion: ast.RegoV0}); notV0 == nil {
			problems[0].Message += "; this file is Rego v0, which `opa fmt --write --v0-v1` converts"
			err = problems[:1]
		}
	}
	return []byte(text), module, err
}

// regoProblems puts OPA's errors in the form of all others. file is for those that name none.
func regoProblems(file string, err error) error {
	found, ok := errors.AsType[ast.Errors](err)
	if !ok {
		return err
	}
	var problems yamldoc.Problems
	for _, e := range found {
		problem := yamldoc.Problem{Position: PositionOf(e.Location), Message: e.Message}
		if problem.Position.File == "" {
			problem.Position.File = file
		}
		if name, undefined := strings.CutPrefix(e.Message, "undefined function "); undefined && ast.BuiltinMap[name] != nil {
			problem.Message = name + " is not available: policy cannot reach outside, or answer differently for the same call"
		} else if e.Code == ast.TypeErr && e.Details != nil {
			problem.Message += "\n\t" + strings.Join(e.Details.Lines(), "\n\t")
		}
		problems = append(problems, problem)
	}
	return problems.Err()
}

// PositionOf returns a place in Rego in the form of one in YAML.
func PositionOf(at *ast.Location) yamldoc.Position {
	if at == nil {
		return yamldoc.Position{}
	}
	return yamldoc.Position{File: at.File, Line: at.Row, Column: at.Col}
}
