package policy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
)

// sources is what all the sources of a policy hold, parsed and checked against each other.
type sources struct {
	rules     compiler.Rules    // in tie order
	files     map[string][]byte // the operators' Rego, by its path among Engine.Files
	modules   map[string]*ast.Module
	data      *dataTree
	dataPaths map[string][]ast.Ref // by file
	definers  []definer            // in the order of their sources
	problems  yamldoc.Problems

	contentRules compiler.ContentRules
	detectors    compiler.Detectors
}

func readSources(src Source) (*sources, error) {
	c := &sources{
		rules: slices.Clone(src.Rules), files: map[string][]byte{}, modules: map[string]*ast.Module{},
		data: &dataTree{}, dataPaths: map[string][]ast.Ref{},
		contentRules: slices.Clone(src.ContentRules), detectors: slices.Clone(src.Detectors),
	}
	for i, folder := range src.Folders {
		for _, file := range folder.Paths() {
			if !fs.ValidPath(file) {
				return nil, fmt.Errorf("%s: %q is not a path inside it", folder.Name, file)
			}
			switch KindOf(file) {
			case RuleFile:
				c.addRules(folder.Locate(file), folder.Files[file])
			case RegoFile:
				c.addRego(i, folder, file)
			case DataFile:
				c.addData(folder, file)
			}
		}
	}
	c.checkNames()
	if len(c.problems) == 0 { // a file with a mistake may hold the detector that another names
		c.checkDetectors(src)
	}
	return c, c.problems.Err()
}

func (c *sources) report(at yamldoc.Position, format string, args ...any) {
	c.problems = append(c.problems, yamldoc.Problem{Position: at, Message: fmt.Sprintf(format, args...)})
}

// failed reports err, if there is one, as the problems of a file.
func (c *sources) failed(file string, err error) bool {
	if problems, ok := errors.AsType[yamldoc.Problems](err); ok {
		c.problems = append(c.problems, problems...)
	} else if err != nil {
		c.report(yamldoc.Position{File: file}, "%v", err)
	}
	return err != nil
}

// addRules leaves ${NAME} as text: what was signed must mean the same on every gateway.
func (c *sources) addRules(file string, text []byte) {
	root, err := yamldoc.Parse(file, text, yamldoc.Options{})
	if c.failed(file, err) {
		return
	}
	switch {
	case root.Get("cases") != nil:
		c.report(root.Position(), "the name of a file of cases must end in _test.yaml")
	case root.Kind() == yamldoc.Map && len(root.Entries()) == 0:
		// A file is empty for a moment while it is saved, and its deny rules must not lapse.
		c.report(root.Position(), "the file is empty; for no rules, write `policies: []`")
	default:
		var keys struct {
			Policies     compiler.Rules        `yaml:"policies"`
			ContentRules compiler.ContentRules `yaml:"content_rules"`
			Detectors    compiler.Detectors    `yaml:"detectors"`
		}
		if !c.failed(file, root.Decode(&keys).Err()) {
			c.rules = append(c.rules, keys.Policies...)
			c.contentRules, c.detectors = append(c.contentRules, keys.ContentRules...), append(c.detectors, keys.Detectors...)
		}
	}
}

// checkNames rejects two rules with one name, since records name a rule by that alone.
func (c *sources) checkNames() {
	named := make(map[string]yamldoc.Position, len(c.rules))
	for _, rule := range slices.Concat(c.rules, c.contentRules.AsRules()) {
		if first, taken := named[rule.Name]; taken {
			c.report(rule.Position, "the rule at %s is already named %q", first, rule.Name)
		}
		named[rule.Name] = rule.Position
	}
}

// settingsOf returns the value of data.sentinel.settings.
func settingsOf(src Source) map[string]any {
	roles := map[string][]string{}
	for name, permissions := range src.Roles {
		roles[name] = append([]string{}, permissions...)
	}
	settings := map[string]any{
		"roles": roles, "default_permissions": append([]string{}, src.DefaultPermissions...),
		"unknown_tasks": src.Tasks.Unknown, "client_contexts": src.Tasks.ClientContexts,
	}
	if src.Scopes == config.ScopesLimit { // left out otherwise, so that a policy without the key keeps its revision
		settings["scopes"] = src.Scopes
	}
	return settings
}

// revisionOf names each source. The configuration's revision is a digest of what it says about policy.
func revisionOf(src Source) (string, error) {
	said := []any{settingsOf(src), cmp.Or(src.DefaultEffect, string(compiler.Allow))}
	for _, rule := range src.Rules {
		said = append(said, rule.Name, rule.Priority, rule.Effect, rule.Shadow)
		if rule.Effect == compiler.Approve {
			said = append(said, rule.Approvers)
		}
		for _, condition := range rule.Conditions {
			said = append(said, condition.String())
		}
	}
	for _, rule := range src.ContentRules {
		said = append(said, []any{rule.Name, rule.Find, rule.In(), rule.Action, rule.UnreadableFiles, rule.Shadow})
		for _, condition := range rule.Conditions {
			said = append(said, condition.String())
		}
	}
	for _, quota := range src.Quotas {
		said = append(said, []any{"quota", quota.Name})
		for _, condition := range quota.Conditions {
			said = append(said, condition.String())
		}
	}
	for _, detector := range src.Detectors {
		said = append(said, definitionOf(detector))
	}
	if len(src.Checkers) > 0 {
		said = append(said, src.Checkers)
	}
	encoded, err := json.Marshal(said)
	revisions := []string{"config@" + digest(encoded)}
	for _, folder := range src.Folders {
		revisions = append(revisions, folder.Name+"@"+folder.Revision)
	}
	return strings.Join(revisions, ","), err
}
