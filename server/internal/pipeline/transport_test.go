package pipeline

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestThePipelineKnowsNoTransportAndYieldsInOnePlace(t *testing.T) {
	plainData := regexp.MustCompile(`^(Header|CanonicalHeaderKey|Status[A-Z]\w*|Method[A-Z]\w*)$`)
	transport := regexp.MustCompile(`^"(net|net/http/.*|crypto/tls|.*/frontend|.*/chi/.*|google.golang.org/.*)"$`)
	names, err := filepath.Glob("*.go")
	h.Must(t, err)
	var yields []string
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, 0)
		h.Must(t, err)
		for _, imported := range file.Imports {
			if transport.MatchString(imported.Path.Value) || imported.Path.Value == `"net/http"` && imported.Name != nil {
				t.Errorf("%s imports %s", name, imported.Path.Value)
			}
		}
		for node := range ast.Preorder(file) {
			used, ok := node.(*ast.SelectorExpr)
			if !ok {
				continue
			}
			if from, ok := used.X.(*ast.Ident); ok && from.Name == "http" && !plainData.MatchString(used.Sel.Name) {
				t.Errorf("%s uses http.%s", name, used.Sel.Name)
			}
			if used.Sel.Name == "Gosched" {
				yields = append(yields, name)
			}
		}
	}
	h.Equal(t, "yields", yields, []string{"stages.go"})
}
