//go:build compat

package compat

import (
	"fmt"
	"go/format"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// sectionMark comes before each package's folder in api.txt.
const sectionMark = "// Folder "

// declarations is the API of every importable package outside test/, as Go without bodies.
// Apidiff's own export data would do as a baseline, but is megabytes that nobody can read.
func declarations(t *testing.T) string {
	compiled := map[string]string{}
	for line := range strings.Lines(output(t, h.Root(), "go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", "./...")) {
		path, file, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		compiled[path] = file
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	var sections []string
	for _, path := range slices.Sorted(maps.Keys(compiled)) {
		folder, ours := strings.CutPrefix(path, module+"/")
		if !ours || regexp.MustCompile(`^(cmd|test)/|\binternal\b`).MatchString(folder) {
			continue
		}
		pkg, err := imports.Import(path)
		h.Must(t, err)
		draft := (&declarer{pkg: pkg, imports: map[string]string{}}).file()
		source, err := format.Source([]byte(draft))
		if err != nil {
			t.Fatalf("%s: %v\n%s", folder, err, draft)
		}
		sections = append(sections, sectionMark+folder+"\n"+string(source))
	}
	return strings.Join(sections, "\n")
}

// declarer writes the declarations of one package.
type declarer struct {
	pkg     *types.Package
	imports map[string]string // paths by their names here
	names   []string          // what is declared, or is still to be
}

func (d *declarer) file() string {
	d.names = slices.DeleteFunc(d.pkg.Scope().Names(), func(name string) bool { return !token.IsExported(name) })
	var body string
	for i := 0; i < len(d.names); i++ { // the list grows
		body += d.declare(d.pkg.Scope().Lookup(d.names[i])) + "\n"
	}
	head := "package " + d.pkg.Name() + "\n"
	for _, name := range slices.Sorted(maps.Keys(d.imports)) {
		head += fmt.Sprintf("import %s %q\n", name, d.imports[name])
	}
	return head + body
}

func (d *declarer) declare(object types.Object) string {
	switch object := object.(type) {
	case *types.Const:
		if kind := d.spell(object.Type()); !strings.HasPrefix(kind, "untyped ") {
			return fmt.Sprintf("const %s %s = %s", object.Name(), kind, object.Val().ExactString())
		}
		return fmt.Sprintf("const %s = %s", object.Name(), object.Val().ExactString())
	case *types.Var:
		return "var " + object.Name() + " " + d.spell(object.Type())
	case *types.Func:
		return "func " + object.Name() + strings.TrimPrefix(d.spell(object.Type()), "func")
	}
	named, ok := object.Type().(*types.Named)
	if !ok {
		return "type " + object.Name() + " = " + d.spell(types.Unalias(object.Type()))
	}
	text := "type " + d.spell(named) + " " + d.shape(named.Underlying())
	for method := range named.Methods() {
		if method.Exported() || d.isInAnInterface(method.Name()) {
			text += fmt.Sprintf("\nfunc (%s) %s%s", d.spell(method.Signature().Recv().Type()), method.Name(), strings.TrimPrefix(d.spell(method.Type()), "func"))
		}
	}
	return text
}

// shape leaves of a struct's hidden fields only what shows: whether they can be compared.
func (d *declarer) shape(underlying types.Type) string {
	fields, ok := underlying.(*types.Struct)
	if !ok {
		return d.spell(underlying)
	}
	var shown, hidden string
	for field := range fields.Fields() {
		switch {
		case field.Embedded():
			shown += d.spell(field.Type()) + "\n"
		case field.Exported():
			shown += field.Name() + " " + d.spell(field.Type()) + "\n"
		case !types.Comparable(field.Type()):
			hidden = "_ func()\n"
		}
	}
	return "struct {\n" + shown + hidden + "}"
}

func (d *declarer) isInAnInterface(method string) bool {
	return slices.ContainsFunc(d.pkg.Scope().Names(), func(name string) bool {
		methods, ok := d.pkg.Scope().Lookup(name).Type().Underlying().(*types.Interface)
		return ok && slices.ContainsFunc(slices.Collect(methods.Methods()), func(m *types.Func) bool { return m.Name() == method })
	})
}

// spell writes a type, and notes the imports and the unexported types that it needs.
func (d *declarer) spell(kind types.Type) string {
	const own = "\x00"
	text := types.TypeString(kind, func(other *types.Package) string {
		if other == d.pkg {
			return own
		}
		name := other.Name()
		for d.pkg.Scope().Lookup(name) != nil || d.imports[name] != "" && d.imports[name] != other.Path() {
			name += "_"
		}
		d.imports[name] = other.Path()
		return name
	})
	for _, match := range regexp.MustCompile(own+`\.(\w+)`).FindAllStringSubmatch(text, -1) {
		if !slices.Contains(d.names, match[1]) {
			d.names = append(d.names, match[1])
		}
	}
	// The compiler names the results of a function that returns from a loop over an iterator.
	return regexp.MustCompile(`#rv\d+`).ReplaceAllString(strings.ReplaceAll(text, own+".", ""), "_")
}
