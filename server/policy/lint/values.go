package lint

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/policy"
)

// checkComparison finds a field that is compared with a string that it never holds.
func (l *linter) checkComparison(ctx context.Context, b body, expr *ast.Expr) {
	operator := expr.Operator().String()
	if !slices.Contains([]string{ast.Equality.Name, ast.Equal.Name, ast.NotEqual.Name, ast.Member.Name}, operator) {
		return
	}
	for side := range 2 {
		path, other := b.path(expr.Operand(side)), expr.Operand(1-side)
		inline, inList := ast.IsConstant(other.Value), operator == ast.Member.Name && side == 1
		if inList && path != nil {
			path = path.Append(ast.VarTerm("_"))
		}
		if !l.hasLimitedValues(path) || !inline && l.mocks {
			continue
		}
		if operator == ast.NotEqual.Name && excludesRightSpelling(b, other) {
			continue
		}
		values := b.constants(ctx, other, 0)
		if operator == ast.Member.Name && !inList {
			values = membersOfAll(values)
		}
		l.checkValues(b.rule, expr, path, values, inline)
	}
}

// excludesRightSpelling reports whether a body that has `!=` a method's 1.0 name has `!=` its 0.3 name too.
func excludesRightSpelling(b body, method *ast.Term) bool {
	name, _ := method.Value.(ast.String)
	right := ast.StringTerm(policy.MethodName(string(name)))
	return right.Value != name && slices.ContainsFunc(b.exprs, func(expr *ast.Expr) bool {
		return expr.IsCall() && expr.Operator().String() == ast.NotEqual.Name && slices.ContainsFunc(expr.Operands(), right.Equal)
	})
}

// checkLookups finds collection[field] where the collection has no key that the field can hold.
func (l *linter) checkLookups(ctx context.Context, b body, expr *ast.Expr) {
	ast.WalkRefs(expr, func(ref ast.Ref) bool {
		for i := 1; i < len(ref); i++ {
			path := b.path(ref[i])
			if b.typeOf(path) == "string" {
				l.checkKeys(b.rule, expr, path, ref[:i], b.constants(ctx, ast.NewTerm(ref[:i]), 0))
			}
		}
		return false
	})
}

// checkKeys is given all that the collection at name can be.
func (l *linter) checkKeys(rule *ast.Rule, expr *ast.Expr, path, name ast.Ref, collections []ast.Value) {
	isOther := func(value ast.Value) bool {
		_, isList := value.(*ast.Array)
		return !isList
	}
	if len(collections) > 0 && !slices.ContainsFunc(collections, isOther) {
		l.report(NeverMatches, "", policy.PositionOf(expr.Location), "a list has no key %s, so this is never defined; write `%[1]s in %s`", path, nameOf(name))
	}
	if len(collections) != 1 || !l.hasLimitedValues(path) {
		return
	}
	switch collection := collections[0].(type) {
	case ast.Set:
		l.checkValues(rule, expr, path, members(collection), false)
	case ast.Object: // a table may hold only a fallback, under a key such as *
		_, mistakes := l.impossible(rule, expr, path, members(ast.NewArray(collection.Keys()...)))
		l.findings = append(l.findings, mistakes...)
	}
}

// nameOf writes a reference to data. One that starts at a variable has lost its name to the compiler.
func nameOf(ref ast.Ref) string {
	if ref.HasPrefix(ast.DefaultRootRef) {
		return shown(ref)
	}
	return "LIST"
}

// checkValues reports the values that a field never holds. A collection that is written elsewhere
// may serve other ends too, so one of its values counts only if it looks like a mistake, or none is possible.
func (l *linter) checkValues(rule *ast.Rule, expr *ast.Expr, path ast.Ref, values []ast.Value, inline bool) {
	all, mistakes := l.impossible(rule, expr, path, values)
	switch {
	case inline:
		l.findings = append(l.findings, all...)
	case len(all) == len(values):
		l.findings = append(l.findings, all[:min(len(all), maxListedKeys)]...)
	default:
		l.findings = append(l.findings, mistakes...)
	}
}

// impossible returns a finding for each value that a field never holds, and the first few of them that have a known cure.
func (l *linter) impossible(rule *ast.Rule, expr *ast.Expr, path ast.Ref, values []ast.Value) (all, mistakes []Finding) {
	for _, value := range values {
		text, ok := value.(ast.String)
		if !ok || text == "" {
			continue
		}
		kind, message, advice := l.whyNever(rule, path, string(text))
		if kind == "" {
			continue
		}
		// Both spellings of a method may be listed, to be safe.
		if right := ast.String(policy.MethodName(string(text))); right != text && slices.Contains(values, ast.Value(right)) {
			continue
		}
		finding := Finding{Kind: kind, Position: policy.PositionOf(expr.Location), Message: message + advice}
		all = append(all, finding)
		if advice != "" && len(mistakes) < maxListedKeys {
			mistakes = append(mistakes, finding)
		}
	}
	return all, mistakes
}

func (l *linter) hasLimitedValues(path ast.Ref) bool {
	_, known := l.valuesOf(path)
	return known != nil || shown(path) == "input.request.source_ip" || shown(path) == "input.agent.name" && l.cfg != nil
}

// whyNever returns no kind for a value that the field can hold.
func (l *linter) whyNever(rule *ast.Rule, path ast.Ref, value string) (kind Kind, message, advice string) {
	message = fmt.Sprintf("%s is never %q", shown(path), value)
	switch shown(path) {
	case "input.agent.name":
		if l.isNoAgent(value) && !guardsRegistry(rule) {
			return UnknownAgent, fmt.Sprintf("%s is compared with %q, which is not configured", path, value), yamldoc.Suggest(value, l.agentNames)
		}
	case "input.request.source_ip":
		if _, err := netip.ParsePrefix(value); err == nil {
			return NeverMatches, message, fmt.Sprintf("; for a range, write `net.cidr_contains(%q, %s)`", value, path)
		}
		if address, err := netip.ParseAddr(value); err != nil {
			return NeverMatches, message + ", which is no address", ""
		} else if spelling := address.Unmap().WithZone("").String(); spelling != value {
			return NeverMatches, message, fmt.Sprintf("; write %q", spelling)
		}
	default:
		if kind, known := l.valuesOf(path); !slices.Contains(known, value) {
			return kind, message, yamldoc.Suggest(policy.MethodName(value), known) // a method is judged under its 0.3 name
		}
	}
	return "", "", ""
}

// checkAffix finds a test for a part that none of a field's values has.
func (l *linter) checkAffix(ctx context.Context, b body, expr *ast.Expr) {
	has := map[string]func(string, string) bool{
		ast.StartsWith.Name: strings.HasPrefix, ast.EndsWith.Name: strings.HasSuffix, ast.Contains.Name: strings.Contains,
	}[expr.Operator().String()]
	if has == nil {
		return
	}
	path := b.path(expr.Operand(0))
	kind, known := l.valuesOf(path)
	if known == nil || kind == UnknownMethod && l.cfg == nil { // a folder alone does not know the extra methods
		return
	}
	parts := b.constants(ctx, expr.Operand(1), 0)
	if len(parts) != 1 {
		return
	}
	if part, ok := parts[0].(ast.String); ok && !slices.ContainsFunc(known, func(value string) bool { return has(value, string(part)) }) {
		l.report(kind, "", policy.PositionOf(expr.Location), "`%s(%s, %s)` never holds; the values are %s", expr.Operator(), shown(path), part, strings.Join(known, ", "))
	}
}

// valuesOf lists all that a field can hold, or is nil.
func (l *linter) valuesOf(path ast.Ref) (Kind, []string) {
	if len(path) == 5 && path[1:3].Equal(ast.Ref{ast.StringTerm("request"), ast.StringTerm("local_time")}) && path[4].Equal(ast.StringTerm("day")) {
		return NeverMatches, []string{"Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"}
	}
	switch shown(path) {
	case "input.request.method":
		return UnknownMethod, l.methods
	case "input.request.protocol":
		return NeverMatches, []string{"json-rpc", "rest", "grpc", "agent-card", "registry"}
	case "input.request.version":
		return NeverMatches, []string{"0.3", "1.0"}
	case "input.request.message.role":
		return NeverMatches, []string{"user", "agent"}
	case "input.answer.kind":
		return NeverMatches, []string{"answer", "event", "task_list", "notification"}
	case "input.answer.parts[_].place":
		return NeverMatches, []string{"message", "status", "artifact", "history", "body"}
	case "input.request.message.parts[_].kind", "input.answer.parts[_].kind":
		return NeverMatches, []string{"text", "data", "file", "url"}
	case "input.agent.visibility":
		return NeverMatches, []string{"public", "team", "private"}
	case "input.caller.scheme":
		return NeverMatches, []string{"none", "bearer", "api-key"}
	case "input.ownership.context", "input.ownership.tasks[_]":
		return NeverMatches, []string{"own", "other", "unknown"}
	default:
		return "", nil
	}
}
