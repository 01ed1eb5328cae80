package access

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/policy"
)

// names are the callers that a policy speaks of.
type names struct {
	users, teams, roles []string
	// inRego has, by field of the input, the names that the operators' Rego compares it with.
	inRego map[string][]string
	// loose holds the fields that the Rego reads in any other way, so that no list of names says whom it means.
	loose map[string]bool
}

func namesIn(ctx context.Context, engine *policy.Engine) *names {
	n := &names{inRego: map[string][]string{}, loose: map[string]bool{}}
	for _, rule := range slices.Concat(engine.Rules(), engine.ContentRules().AsRules()) {
		users, teams := namesOf(rule)
		n.users, n.teams = slices.Concat(n.users, users, rule.Approvers.Users), slices.Concat(n.teams, teams, rule.Approvers.Teams)
	}
	for _, module := range engine.CustomModules() {
		regoReader{n, engine, module}.read(ctx)
	}
	n.users = slices.Concat(n.users, n.inRego[subjectField], n.inRego[emailField])
	n.teams, n.roles = append(n.teams, n.inRego[teamsField]...), slices.Clone(n.inRego[rolesField])
	for _, rule := range engine.Compiled().GetRulesExact(ast.MustParseRef("data.sentinel.rbac._predefined_roles")) {
		predefined, _ := stringsIn(rule.Head.Value.Value)
		n.roles = append(n.roles, predefined...)
	}
	return n
}

func namesOf(rule compiler.Rule) (users, teams []string) {
	for _, condition := range rule.Conditions {
		switch c := condition.(type) {
		case compiler.User:
			users = append(users, c.Names...)
		case compiler.Team:
			teams = append(teams, c.Names...)
		}
	}
	return users, teams
}

// regoReader finds the names in one module, as it was written.
type regoReader struct {
	*names
	engine *policy.Engine
	module *ast.Module
}

func nameFields() []string { return []string{subjectField, emailField, teamsField, rolesField} }

// fieldsOf lists the fields with names that a reference reads, and says whether it is one of them and no more.
func fieldsOf(ref ast.Ref) (fields []string, exact bool) {
	for _, field := range nameFields() {
		path := ast.MustParseRef("input." + field)
		if ref.HasPrefix(path) || ref.HasPrefix(ast.InputRootRef) && path.HasPrefix(ref.ConstantPrefix()) {
			fields, exact = append(fields, field), ref.Equal(path)
		}
	}
	// Sentinel's own packages would give it the same facts under other names.
	if ref.HasPrefix(ast.MustParseRef("data.sentinel.identity")) || ref.HasPrefix(ast.MustParseRef("data.sentinel.rbac")) {
		return nameFields(), false
	}
	return fields, exact
}

func (r regoReader) read(ctx context.Context) {
	understood := map[*ast.Term]bool{}
	ast.WalkExprs(r.module, func(expr *ast.Expr) bool {
		if field, other := comparison(expr); field != nil {
			fields, _ := fieldsOf(field.Value.(ast.Ref))
			if found, ok := r.resolve(ctx, other); ok && !slices.Contains(found, "") {
				r.inRego[fields[0]], understood[field] = append(r.inRego[fields[0]], found...), true
			}
		}
		return false
	})
	ast.WalkTerms(r.module, func(term *ast.Term) bool {
		if ref, ok := term.Value.(ast.Ref); ok && !understood[term] {
			fields, _ := fieldsOf(ref)
			for _, field := range fields {
				r.loose[field] = true
			}
		}
		return false
	})
}

// comparison returns a field with names and what an expression compares it with: by ==, != or in, or as a key.
func comparison(expr *ast.Expr) (field, other *ast.Term) {
	isField := func(term *ast.Term) bool {
		ref, ok := term.Value.(ast.Ref)
		if !ok {
			return false
		}
		_, exact := fieldsOf(ref)
		return exact
	}
	if term, ok := expr.Terms.(*ast.Term); ok {
		if ref, ok := term.Value.(ast.Ref); ok && len(ref) > 1 && isField(ref[len(ref)-1]) {
			return ref[len(ref)-1], ast.NewTerm(ref[:len(ref)-1])
		}
	}
	compares := func(builtin *ast.Builtin) bool { return expr.Operator().Equal(builtin.Ref()) }
	if !expr.IsCall() || len(expr.Operands()) != 2 || !slices.ContainsFunc([]*ast.Builtin{ast.Equal, ast.NotEqual, ast.Member}, compares) {
		return nil, nil
	}
	for i := range 2 {
		if isField(expr.Operand(i)) {
			return expr.Operand(i), expr.Operand(1 - i)
		}
	}
	return nil, nil
}

// resolve returns the strings of a literal, of data, or of a constant of the module.
func (r regoReader) resolve(ctx context.Context, term *ast.Term) ([]string, bool) {
	ref, _ := term.Value.(ast.Ref)
	if name, ok := term.Value.(ast.Var); ok {
		ref = ast.Ref{ast.NewTerm(name)}
	}
	if ref == nil {
		return stringsIn(term.Value)
	}
	if len(ref) == 1 {
		defined := slices.DeleteFunc(slices.Clone(r.module.Rules), func(rule *ast.Rule) bool { return !rule.Head.Ref().HasPrefix(ref) })
		if len(defined) != 1 || defined[0].Head.Value == nil || defined[0].Else != nil || len(defined[0].Head.Ref()) > 1 {
			return nil, false
		}
		return stringsIn(defined[0].Head.Value.Value)
	}
	var path []string
	for _, part := range ref[1:] {
		key, ok := part.Value.(ast.String)
		if !ok {
			return nil, false
		}
		path = append(path, string(key))
	}
	if !ref.HasPrefix(ast.DefaultRootRef) {
		return nil, false
	}
	return stringsIn(r.engine.DataAt(ctx, path))
}

// stringsIn returns a string, the elements of a list or a set, or the keys of an object and its values that are strings.
func stringsIn(value ast.Value) (found []string, ok bool) {
	ok = true
	add := func(term *ast.Term) {
		text, isString := term.Value.(ast.String)
		found, ok = append(found, string(text)), ok && isString
	}
	switch value := value.(type) {
	case ast.String:
		add(ast.NewTerm(value))
	case *ast.Array:
		value.Foreach(add)
	case ast.Set:
		value.Foreach(add)
	case ast.Object:
		value.Foreach(func(key, element *ast.Term) {
			add(key)
			if _, isString := element.Value.(ast.String); isString {
				add(element)
			}
		})
	default:
		return nil, false
	}
	return found, ok
}
