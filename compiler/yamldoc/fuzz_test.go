package yamldoc_test

import (
	"errors"
	"reflect"
	"testing"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// FuzzYAML: a file is refused with a position, or means the same once it is written out and read again.
func FuzzYAML(f *testing.F) {
	f.Add("a: &x {b: [1, 'two', \"3\\n\"], c: ~}\nd:\n  <<: *x\n  e: |\n    text\n")
	f.Add("\uFEFF# note\r\nk: !!str 007\r\nl:\r\n- m: >-\r\n    folded\r\n- NO\r\n")
	f.Add("a: [\n\tb: *none\n---\n")
	f.Fuzz(func(t *testing.T, text string) {
		root, err := yamldoc.Parse("f.yaml", []byte(text), yamldoc.Options{})
		if err != nil {
			if problems, _ := errors.AsType[yamldoc.Problems](err); len(problems) == 0 || problems[0].Position.Line < 1 {
				t.Fatalf("%v has no position", err)
			}
			return
		}
		if root.Kind() != yamldoc.Map {
			return
		}
		again, err := yamldoc.Parse("f.yaml", []byte(root.YAML()), yamldoc.Options{})
		if err != nil || !reflect.DeepEqual(again.Value(), root.Value()) {
			t.Errorf("%#v is written as %q, and read as %#v: %v", root.Value(), root.YAML(), again.Value(), err)
		}
	})
}
