package policy

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func writeFiles(t *testing.T, dir string, names ...string) {
	t.Helper()
	for _, name := range names {
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(dir+name), 0o600))
	}
}

func TestReadFolderTakesOnlyPolicyFiles(t *testing.T) {
	dir := t.TempDir()
	writeFiles(t, dir, "a.yaml", "B.YML", "x/c.rego", "x/data.json", "README.md", "a.yaml~", ".a.yaml.swp", "#a.yaml#", ".git/d.yaml")
	before, err := ReadFolder(dir)
	must(t, err)
	if want := []string{"B.YML", "a.yaml", "x/c.rego", "x/data.json"}; !slices.Equal(before.Paths(), want) {
		t.Errorf("read %v, want %v", before.Paths(), want)
	}
	for name, changes := range map[string]bool{"a_test.yaml": false, "x/c_test.rego": false, "more.yaml": true} {
		writeFiles(t, dir, name)
		after, err := ReadFolder(dir)
		must(t, err)
		if (after.Revision != before.Revision) != changes {
			t.Errorf("%s took the revision from %s to %s", name, before.Revision, after.Revision)
		}
		before = after
	}
}

func TestReadFolderFollowsLinks(t *testing.T) {
	mount := t.TempDir()
	writeFiles(t, mount, "..2026_01/a.yaml", "..2026_01/sub/b.rego")
	for link, target := range map[string]string{"..data": "..2026_01", "a.yaml": "..data/a.yaml", "sub": "..data/sub", "gone.yaml": "..data/gone.yaml"} {
		must(t, os.Symlink(target, filepath.Join(mount, link)))
	}
	if folder, err := ReadFolder(mount); !slices.Equal(folder.Paths(), []string{"a.yaml", "sub/b.rego"}) {
		t.Errorf("read %v (%v)", folder.Paths(), err)
	}
	for target, cause := range map[string]string{".": "loop", "nowhere": "link"} {
		dir := t.TempDir()
		must(t, os.Symlink(target, filepath.Join(dir, "link")))
		if _, err := ReadFolder(dir); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("a link to %s gave %v", target, err)
		}
	}
}

// folderOf takes pairs of a path and its text.
func folderOf(name string, pairs ...string) Folder {
	folder := Folder{Name: name, Revision: "1", Files: map[string][]byte{}}
	for i := 0; i < len(pairs); i += 2 {
		folder.Files[pairs[i]] = []byte(pairs[i+1])
	}
	return folder
}

func TestRulesOfAllSourcesShareOneOrder(t *testing.T) {
	src := sourceFor(t, "- {name: config, priority: 5, effect: deny}")
	src.Folders = []Folder{
		folderOf("z", "b.yaml", "policies: [{name: z-b, priority: 5, effect: deny}]", "a.yaml", "policies: [{name: z-a, priority: 5, effect: deny}]"),
		folderOf("a", "a.yaml", "policies: [{name: a-tied, priority: 5, effect: deny}, {name: a-first, priority: 4, effect: allow}]"),
	}
	engine := newEngine(t, src)
	var names []string
	for _, rule := range engine.Rules() {
		names = append(names, rule.Name)
	}
	if got := strings.Join(names, " "); got != "a-first config z-a z-b a-tied" || decide(t, engine, call()).Rule != "a-first" {
		t.Errorf("the order is %s", got)
	}
	if !strings.HasSuffix(engine.Revision(), ",z@1,a@1") {
		t.Errorf("the revision is %s", engine.Revision())
	}
}

func TestTheConfigurationsRevisionFollowsItsMeaning(t *testing.T) {
	revision := func(rules string) string { return engineFor(t, rules).Revision() }
	first := revision("- {name: a, effect: deny, conditions: {user: [x, y]}}")
	if revision("\n# moved\n- {effect: deny, name: a, conditions: {user: [x, y]}}") != first {
		t.Error("a comment changed the revision")
	}
	if revision("- {name: a, effect: deny, conditions: {user: ['x, y']}}") == first {
		t.Error("another rule has the same revision")
	}
}

func TestUnsoundFoldersDoNotLoad(t *testing.T) {
	const custom = "package sentinel.custom\n"
	other := folderOf("other", "data.json", `{"lists": {"a": [1]}}`, "o.rego", custom+"exempt if false", "r.yaml", "policies: [{name: taken, effect: deny}]")
	for _, c := range [][3]string{
		{"a.rego", "package sentinel\ndecision := 1", "f/a.rego:1:1: package sentinel is Sentinel's own"},
		{"a.rego", "package sentinel.rbac\nallow := true", "is Sentinel's own"},
		{"a.rego", "package sentinel.facts\nteams := {1}", "is Sentinel's own"},
		{"a.rego", custom + `deny contains "x" if http.send({})`, "f/a.rego:2:22: http.send is not available"},
		{"a.rego", "package lib\nx := net.lookup_ip_addr(\"\")", "is not available"},
		{"a.rego", custom + `deny contains "x" if input.caller.subjct == "a"`, "undefined ref: input.caller.subjct"},
		{"a.rego", custom + `deny contains "x" if data.sentinel.decision.allow`, "recursive"},
		{"a.rego", custom + `deny if true`, "deny must be a set of reasons"},
		{"a.rego", custom + `deny["x"] if true`, "deny must be a set of reasons"},
		{"a.rego", custom + `deny(x) := x`, "deny must be a set of reasons"},
		{"a.rego", "package sentinel.custom.deny\nx := 1", "deny must be a set of reasons"},
		{"a.rego", custom + `exempt if true`, "already defined by another source, at other/o.rego:2:1"},
		{"a.rego", "package lists\na := 1", "conflicting rule for data path lists/a"},
		{"a.rego", custom + `deny[x] { x := 1 }`, "f/a.rego:2:1"},
		{"data.json", `{"sentinel": {"settings": {"roles": {}}}}`, "data.sentinel.settings is Sentinel's own"},
		{"data.json", `{"sentinel": 1}`, "data.sentinel is Sentinel's own"},
		{"sentinel/custom/data.yaml", `deny: []`, "data.sentinel.custom.deny is Sentinel's own"},
		{"lists/data.yaml", `a: [2]`, "data.lists.a is already defined by other/data.json"},
		{"data.yaml", `lists: 1`, "data.lists is already defined"},
		{"data.json", "{\"a\": 1,\n \"a\": 2}", "f/data.json:2:2: invalid JSON: duplicate"},
		{"data.json", `{} {}`, "invalid JSON"},
		{"data.json", `[1]`, "must be keys and values"},
		{"data.yaml", ``, "the file is empty"},
		{"a.yaml", ``, "the file is empty"},
		{"a.yaml", `polices: []`, `did you mean "policies"`},
		{"a.yaml", `cases: []`, "must end in _test.yaml"},
		{"a.yaml", "policies: [{name: taken, effect: deny}]", `the rule at other/r.yaml:1:12 is already named "taken"`},
		{"a.yaml", "policies: [{name: sentinel.custom, effect: deny}]", "choose another"},
		{"../a.rego", custom, "not a path inside it"},
	} {
		_, err := New(t.Context(), Source{Folders: []Folder{other, folderOf("f", c[0], c[1])}})
		if err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%s: %q gave %v, want %q", c[0], c[1], err, c[2])
		}
	}
}
