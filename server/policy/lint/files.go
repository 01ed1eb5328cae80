package lint

import (
	"cmp"
	"path/filepath"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/policy"
)

// checkFiles finds policy that is not loaded because of its file's name.
func (l *linter) checkFiles(folder policy.Folder) {
	for _, file := range folder.PassedOver() {
		if shown := folder.Locate(file); !l.isOutput(shown) {
			l.report(IgnoredFile, "", yamldoc.Position{File: shown}, "this file is not loaded; name rules NAME.yaml, Rego NAME.rego "+
				"and data FOLDER/data.json, with no dot in front")
		}
	}
	for _, file := range folder.Paths() {
		if policy.KindOf(file) != policy.CaseFile {
			continue
		}
		shown := folder.Locate(file)
		root, err := yamldoc.Parse(shown, folder.Files[file], yamldoc.Options{})
		switch rules := cmp.Or(root.Get("policies"), root.Get("content_rules"), root.Get("detectors")); {
		case rules != nil:
			l.report(UnusedTest, "", rules.Position(), "these rules are not loaded, because a file named *_test.yaml holds cases; rename it")
		case err != nil || root.Get("cases") == nil:
			l.report(UnusedTest, "", yamldoc.Position{File: shown}, "a file named *_test.yaml is not loaded, and this one has no `cases:` that `policy test` can read")
		}
	}
}

// isOutput reports whether the gateway itself writes a file.
func (l *linter) isOutput(file string) bool {
	return l.cfg != nil && (strings.HasPrefix(file, l.cfg.Logging.Audit.Output) || strings.HasPrefix(file, l.cfg.Storage.Dir+string(filepath.Separator)))
}

// parseTests returns the Rego tests, which the engine does not read, and reports those that do not parse.
func (l *linter) parseTests(folders []policy.Folder) (modules []*ast.Module) {
	for _, folder := range folders {
		for _, file := range folder.Paths() {
			if policy.KindOf(file) != policy.RegoTestFile {
				continue
			}
			shown := folder.Locate(file)
			text, _ := yamldoc.Text(shown, folder.Files[file]) // without text, the parser fails
			if module, err := ast.ParseModuleWithOpts(shown, text, ast.ParserOptions{RegoVersion: ast.RegoV1}); err == nil {
				modules = append(modules, module)
			} else {
				l.report(UnusedTest, "", yamldoc.Position{File: shown}, "a file named *_test.rego is not loaded, and this one does not parse; `policy test` says why")
			}
		}
	}
	return modules
}
