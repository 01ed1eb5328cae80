package policy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

const maxTopKeys = 256

// dataTree merges data files. Objects merge key by key, and any other value has one author.
type dataTree struct {
	file    string // the first that defined it
	leaf    bool
	value   any
	members map[string]*dataTree
}

// addData mounts a file at the path of its folder, as OPA does: a/b/data.json is data.a.b.
func (c *sources) addData(folder Folder, file string) {
	shown := folder.Locate(file)
	value, err := parseData(shown, folder.Files[file])
	if c.failed(shown, err) {
		return
	}
	paths := topPaths(path.Dir(file), value)
	for dir := path.Dir(file); dir != "."; dir = path.Dir(dir) {
		value = map[string]any{path.Base(dir): value}
	}
	if _, isObject := value.(map[string]any); !isObject {
		c.report(yamldoc.Position{File: shown}, "data at the top of a folder must be keys and values")
		return
	}
	c.failed(shown, c.data.merge(nil, value, shown))
	c.dataPaths[shown] = paths
}

// topPaths returns the path of each key of a data file in dir. Many keys are one table, which stands for them all.
func topPaths(dir string, value any) (paths []ast.Ref) {
	mount := ast.DefaultRootRef
	if dir != "." {
		for name := range strings.SplitSeq(dir, "/") {
			mount = mount.Append(ast.StringTerm(name))
		}
	}
	members, isObject := value.(map[string]any)
	if !isObject || len(members) > maxTopKeys {
		return []ast.Ref{mount}
	}
	for _, key := range sortedKeys(members) {
		paths = append(paths, mount.Append(ast.StringTerm(key)))
	}
	return paths
}

func parseData(file string, src []byte) (any, error) {
	if !strings.EqualFold(path.Ext(file), ".json") {
		root, err := yamldoc.Parse(file, src, yamldoc.Options{})
		if err == nil && len(bytes.TrimSpace(src)) == 0 {
			err = errors.New("the file is empty; for no data, write {}")
		}
		return root.Value(), err
	}
	text, err := yamldoc.Text(file, src)
	if err != nil {
		return nil, err
	}
	// Unlike encoding/json, this refuses a repeated key.
	if err := new(jsontext.Value(text)).Compact(jsontext.AllowDuplicateNames(false)); err != nil {
		problem := yamldoc.Problem{Position: yamldoc.Position{File: file}, Message: "invalid JSON"}
		if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
			before := text[:min(len(text), int(syntax.ByteOffset))]
			problem.Position.Line, problem.Position.Column = strings.Count(before, "\n")+1, len(before)-strings.LastIndexByte(before, '\n')
			problem.Message += ": " + syntax.Err.Error()
		}
		return nil, yamldoc.Problems{problem}
	}
	return decodeJSON([]byte(text))
}

// decodeJSON keeps numbers as they were written.
func decodeJSON(text []byte) (value any, err error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	err = decoder.Decode(&value)
	return value, err
}

func (t *dataTree) merge(at []string, value any, file string) error {
	members, isObject := value.(map[string]any)
	switch {
	case isReservedData(at, isObject):
		return fmt.Errorf("data.%s is Sentinel's own; put data outside data.sentinel", strings.Join(at, "."))
	case t.file != "" && (t.leaf || !isObject):
		return fmt.Errorf("data.%s is already defined by %s", strings.Join(at, "."), t.file)
	case t.file == "":
		t.file = file
	}
	if !isObject {
		t.leaf, t.value = true, value
		return nil
	}
	if t.members == nil {
		t.members = make(map[string]*dataTree, len(members))
	}
	for _, key := range sortedKeys(members) {
		if t.members[key] == nil {
			t.members[key] = &dataTree{}
		}
		if err := t.members[key].merge(append(slices.Clip(at), key), members[key], file); err != nil {
			return err
		}
	}
	return nil
}

// isReservedData leaves operators what is beside data.sentinel, and what is beside the deny in data.sentinel.custom.
func isReservedData(at []string, isObject bool) bool {
	switch {
	case len(at) == 0 || at[0] != "sentinel":
		return false
	case len(at) > 1 && at[1] != "custom":
		return true
	case len(at) > 2:
		return at[2] == "deny"
	default:
		return !isObject
	}
}

func (t *dataTree) object() map[string]any {
	object := make(map[string]any, len(t.members))
	for key, member := range t.members {
		if member.leaf {
			object[key] = member.value
		} else {
			object[key] = member.object()
		}
	}
	return object
}

// document returns the whole of data, with the gateway's settings in it.
func (t *dataTree) document(settings map[string]any) ([]byte, error) {
	data := t.object()
	own, _ := data["sentinel"].(map[string]any)
	if own == nil {
		own = map[string]any{}
	}
	own["settings"], data["sentinel"] = settings, own
	return json.MarshalIndent(data, "", "  ")
}
