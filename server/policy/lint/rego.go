package lint

import (
	"context"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/policy"
)

// checkRego finds what Rego takes as undefined, and so quietly never denies on.
func (l *linter) checkRego(ctx context.Context, engine *policy.Engine) {
	headers := ast.MustParseRef("input.request.headers")
	used := []ast.Ref{ast.MustParseRef("data." + compiler.CustomRule)}
	for _, module := range engine.CustomModules() {
		visit := func(ref ast.Ref) bool {
			at := policy.PositionOf(ref[0].Location)
			if name, ok := keyAfter(ref, ast.DefaultRootRef); ok {
				if used = append(used, ref.GroundPrefix()); !engine.Defines(ctx, name) {
					l.report(UndefinedData, "", at, "no source defines %s", ref[:2])
				}
			}
			if name, ok := keyAfter(ref, headers); ok && (name != strings.ToLower(name) || compiler.IsCredential(name)) {
				l.report(UnreadableHeader, "", at, "%s is never set: names are in lower case, and credentials are left out", ref)
			}
			return false
		}
		for _, imported := range module.Imports {
			ast.WalkRefs(imported, visit)
		}
		for _, rule := range module.Rules {
			ast.WalkRefs(rule, visit)
		}
	}
	for _, module := range engine.CustomModules() {
		name := module.Package.Path
		denies := slices.ContainsFunc(module.Rules, func(rule *ast.Rule) bool { return rule.Head.Ref().String() == "deny" })
		if denies && !name.Equal(used[0]) && !slices.ContainsFunc(used[1:], func(ref ast.Ref) bool { return ref.HasPrefix(name) || name.HasPrefix(ref) }) {
			l.report(UnusedDeny, "", policy.PositionOf(module.Package.Location), "nothing asks the deny of %s; the gateway asks that of package sentinel.custom", module.Package)
		}
	}
}

// keyAfter returns the constant key that follows a prefix of ref.
func keyAfter(ref, prefix ast.Ref) (string, bool) {
	if len(ref) <= len(prefix) || !ref.HasPrefix(prefix) {
		return "", false
	}
	key, ok := ref[len(prefix)].Value.(ast.String)
	return string(key), ok
}
