//go:build deploy && linux

// Package deploy runs the files of docs/deploy as far as they run with no cluster, container engine or service manager.
package deploy

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestMain(m *testing.M) { h.Main(m) }

func binary() string { return h.Command("", nil).Path }

// replace fits a shipped file to the test. Each old text of the pairs must be there.
func replace(t *testing.T, text string, pairs ...string) string {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		h.Contains(t, text, pairs[i])
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

func at(doc h.JSON, path ...any) h.JSON { return h.JSON{Value: doc.Get(path...)} }

func elements(doc h.JSON, path ...any) (docs []h.JSON) {
	list, _ := doc.Get(path...).([]any)
	for _, element := range list {
		docs = append(docs, h.JSON{Value: element})
	}
	return docs
}

func words(doc h.JSON, path ...any) (all []string) {
	for _, element := range elements(doc, path...) {
		all = append(all, element.Text())
	}
	return all
}

// named finds the element of a list that has this name.
func named(t *testing.T, list []h.JSON, name string) h.JSON {
	t.Helper()
	for _, element := range list {
		if element.Text("name") == name {
			return element
		}
	}
	t.Fatalf("nothing is named %s in %v", name, list)
	return h.JSON{}
}
