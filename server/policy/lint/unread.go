package lint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/policy"
)

const (
	customPackage    = "data." + compiler.CustomRule
	customDeny       = customPackage + ".deny"
	customDenyAnswer = customPackage + ".deny_answer"
	maxListedKeys    = 5
)

// checkUnread finds the rules that no decision reads. A test does not make a rule count, or a well-tested allow would pass.
func (l *linter) checkUnread(g *graph) {
	loaded, always := func(n *node) bool { return !n.inTestFile }, func(*node) bool { return true }
	live := g.reach(slices.Concat(g.names.find(ast.MustParseRef(customDeny)), g.names.find(ast.MustParseRef(customDenyAnswer))), loaded)
	tested := g.reach(slices.DeleteFunc(slices.Clone(g.nodes), func(n *node) bool { return !n.isTest() }), always)

	var unread []*node
	for _, n := range g.nodes {
		switch {
		case live[n] || n.isTest():
		case n.inTestFile && tested[n] && n.path.String() != customDeny && n.path.String() != customDenyAnswer:
		case !n.inTestFile && tested[n] && !g.judges(n): // a fixture
		default:
			unread = append(unread, n)
		}
	}
	// Each name is reported once in a file, and not at all if it only helps another that is.
	type place struct{ file, path string }
	said := map[place]bool{}
	for _, n := range unread {
		for _, ref := range n.refs {
			for _, helper := range g.names.find(ref) {
				if helper.path.Compare(n.path) != 0 {
					said[place{n.rule.Location.File, helper.path.String()}] = true
				}
			}
		}
	}
	for _, n := range unread {
		if at := (place{n.rule.Location.File, n.path.String()}); !said[at] {
			said[at] = true
			l.reportUnread(n, g, live)
		}
	}
}

// judges reports whether a rule could say something about a call.
func (g *graph) judges(n *node) bool {
	if strings.HasPrefix(n.name(), "allow") || strings.HasPrefix(n.name(), "deny") {
		return true
	}
	for behind := range g.reach([]*node{n}, func(*node) bool { return true }) {
		if behind.readsInput || slices.ContainsFunc(behind.refs, isBuiltIn) {
			return true
		}
	}
	return false
}

func isBuiltIn(ref ast.Ref) bool {
	return ref.HasPrefix(ast.MustParseRef("data.sentinel")) && !ref.HasPrefix(ast.MustParseRef(customPackage))
}

func (l *linter) reportUnread(n *node, g *graph, live map[*node]bool) {
	at, pkg := policy.PositionOf(n.rule.Location), n.rule.Module.Package
	switch {
	case n.inTestFile:
		l.report(UnusedTest, "", at, "%s decides no call, because a file named *_test.rego is not loaded; "+
			"for policy, rename the file, and for a test, start the rule's name with test_", n.name())
	case n.name() == "deny" || n.name() == "deny_answer":
		l.report(UnusedDeny, "", policy.PositionOf(pkg.Location),
			"nothing asks the %s of %s; the gateway asks that of package sentinel.custom. Move it there, or write there: `%s`", n.name(), pkg, denyFor(n))
	default:
		names := []string{"deny", "deny_answer"}
		for _, other := range g.nodes {
			if live[other] && other.rule.Module.Package.Equal(pkg) {
				names = append(names, other.name())
			}
		}
		l.report(UnreadRule, "", at, "no decision reads %s%s, so it stops no call; the gateway asks only the deny of package sentinel.custom. "+
			"Remove it, or write there: `%s`", n.path, yamldoc.Suggest(n.name(), names), denyFor(n))
	}
}

// denyFor is the rule that would put n to use.
func denyFor(n *node) string {
	name := n.path.String()
	if n.rule.Module.Package.Path.String() == customPackage {
		name = n.name()
	}
	if len(n.rule.Head.Args) > 0 {
		name += "(...)"
	}
	switch word := strings.ToLower(n.name()); {
	case n.rule.Head.RuleKind() == ast.MultiValue && strings.Contains(word, "answer"):
		return "deny_answer contains reason if some reason in " + name
	case n.rule.Head.RuleKind() == ast.MultiValue:
		return "deny contains reason if some reason in " + name
	case slices.ContainsFunc([]string{"allow", "permit", "authori"}, func(start string) bool { return strings.HasPrefix(word, start) }):
		return `deny contains "not allowed" if not ` + name
	default:
		return `deny contains "reason" if ` + name
	}
}

// checkUnreadData finds the top-level keys of data files that no Rego reads.
func (l *linter) checkUnreadData(engine *policy.Engine, g *graph) {
	for file, paths := range engine.DataFiles() {
		var unread []string
		for _, path := range paths {
			reads := func(ref ast.Ref) bool { return overlap(ref, path) }
			if !isNote(path) && !slices.ContainsFunc(g.nodes, func(n *node) bool { return slices.ContainsFunc(n.refs, reads) }) {
				unread = append(unread, path.String())
			}
		}
		if len(unread) > maxListedKeys {
			unread = append(unread[:maxListedKeys], fmt.Sprintf("%d more", len(unread)-maxListedKeys))
		}
		if len(unread) > 0 {
			l.report(UnreadData, "", yamldoc.Position{File: file}, "no Rego reads %s; data counts only through a rule such as "+
				"`deny contains \"reason\" if input.caller.subject in %s`, and YAML rules belong in a file of another name", strings.Join(unread, ", "), unread[0])
		}
	}
}

// isNote reports whether a key is for people or editors, as JSON has no comments.
func isNote(path ast.Ref) bool {
	key, _ := path[len(path)-1].Value.(ast.String)
	return key == "comment" || key == "description" || strings.IndexAny(string(key), "$_#/") == 0
}
