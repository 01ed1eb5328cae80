package yamldoc_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

type item struct {
	Name   string `yaml:"name"`
	Weight int    `yaml:"weight"`
}

func (i *item) SetDefaults() { i.Weight = 7 }

type document struct {
	Text    string            `yaml:"text"`
	Port    int               `yaml:"port"`
	On      bool              `yaml:"on"`
	Rate    float64           `yaml:"rate"`
	Wait    time.Duration     `yaml:"wait"`
	Addr    netip.Addr        `yaml:"addr"`
	Effect  string            `yaml:"effect" enum:"allow,deny"`
	Words   []string          `yaml:"words"`
	Items   []item            `yaml:"items"`
	Extra   *item             `yaml:"extra"`
	Labels  map[string]string `yaml:"labels"`
	Private string            `yaml:"-"`
}

func lookupEnv(name string) (string, bool) {
	value, ok := map[string]string{"PORT": "81", "EMPTY": "", "SECRET": "hunter2", "TRICKY": "a: [${PORT}] # b"}[name]
	return value, ok
}

func decode(src string) (document, error) {
	var doc document
	root, err := yamldoc.Parse("f.yaml", []byte(src), yamldoc.Options{LookupEnv: lookupEnv})
	var problems yamldoc.Problems
	errors.As(err, &problems)
	problems = append(problems, root.Decode(&doc)...)
	return doc, problems.Err()
}

func TestDecodes(t *testing.T) {
	for src, want := range map[string]document{
		"":                                    {},
		"# only ${NOTHING}\n":                 {},
		"---\n":                               {},
		"%YAML 1.2\n---\nport: 1\n...\n":      {Port: 1},
		"port: 1\n---\n# nothing\n":           {Port: 1},
		"---\n---\nport: 1\n":                 {Port: 1},
		"text: 1.10":                          {Text: "1.10"},
		"text: 007\nport: 010":                {Text: "007", Port: 10},
		"text: No\non: Yes":                   {Text: "No", On: true},
		"text: 'null'":                        {Text: "null"},
		"text: !!str 12":                      {Text: "12"},
		"text: |\n  a\n  b\n":                 {Text: "a\nb\n"},
		"port: '5_000'\nrate: .5":             {Port: 5000, Rate: 0.5},
		"wait: 1h 30m":                        {Wait: 90 * time.Minute},
		"addr: 10.0.0.1":                      {Addr: netip.MustParseAddr("10.0.0.1")},
		"effect: Deny":                        {Effect: "deny"},
		"words: one":                          {Words: []string{"one"}},
		"words:\ntext:\nport: 1":              {Words: []string{}, Port: 1},
		"words:\n- a\n- b\nport: 1":           {Words: []string{"a", "b"}, Port: 1},
		"words:\n  # why\n  - a":              {Words: []string{"a"}},
		"labels: {a: , b: c, d: }":            {Labels: map[string]string{"a": "", "b": "c", "d": ""}},
		"items:\n- name:\n- name:\non: on":    {Items: []item{{"", 7}, {"", 7}}, On: true},
		"items: {name: a}":                    {Items: []item{{"a", 7}}},
		"items: [{weight: 0}]":                {Items: []item{{"", 0}}},
		"extra:":                              {Extra: &item{"", 7}},
		`{"port": 1, "words": ["a"]}`:         {Port: 1, Words: []string{"a"}},
		"{words: [${PORT}, a:b, ::1, 09:00]}": {Words: []string{"81", "a:b", "::1", "09:00"}},
		`{"port":1,"text" :"a:b"}`:            {Port: 1, Text: "a:b"},
		"words:\n-\nport: 1":                  {Words: []string{""}, Port: 1},
		"text: |\n  a: b\n  - c\td\n":         {Text: "a: b\n- c\td\n"},
		"text: a\n  b":                        {Text: "a b"},
		"port: ${PORT} # ${UNSET}":            {Port: 81},
		"text: a${EMPTY}${UNSET:-b}$c":        {Text: "ab$c"},
		"text: ${EMPTY:-http://x:1}":          {Text: "http://x:1"},
		"text: $${PORT} ${PORT}":              {Text: "${PORT} 81"},
		"text: ${TRICKY}":                     {Text: "a: [${PORT}] # b"},
		"labels:\n  ${PORT}: a":               {Labels: map[string]string{"${PORT}": "a"}},

		"extra: &e {name: a, weight: 1}\nitems:\n  - *e\n  - name: b\n    <<: *e": {Extra: &item{"a", 1}, Items: []item{{"a", 1}, {"b", 1}}},
	} {
		if got, err := decode(src); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v, %v; want %+v", src, got, err, want)
		}
	}
}

func TestEncodingsReadAlike(t *testing.T) {
	const clean = "text: |\n  é\nport: 1\n"
	variants := []string{"\uFEFF" + clean, strings.ReplaceAll(clean, "\n", "\r\n"), strings.ReplaceAll(clean, "\n", "\r")}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, bom := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			encoded, err := unicode.UTF16(order, bom).NewEncoder().String(variants[1])
			if err != nil {
				t.Fatal(err)
			}
			variants = append(variants, encoded)
		}
	}
	for _, src := range variants {
		if got, err := decode(src); err != nil || got.Text != "é\n" || got.Port != 1 {
			t.Errorf("%q gives %+v, %v", src, got, err)
		}
	}
}

func TestRefusesWithoutQuoting(t *testing.T) {
	for src, want := range map[string]string{
		"prot: 1":                           `f.yaml:1:1: prot: unknown key "prot" (did you mean "port"?)`,
		"items:\n  - Name: a":               `f.yaml:2:5: items[0].Name: unknown key "Name" (did you mean "name"?)`,
		"extra: {zzz: 1}":                   "the keys here are name, weight",
		"'-': a":                            "unknown key",
		"'': a":                             "unknown key",
		"extra: {name=hunter2}":             "unknown key",
		"port: hunter2":                     "f.yaml:1:7: port: expected a whole number",
		"port:":                             "expected a whole number",
		"port: 99999999999999999999":        "too large",
		"rate: nan":                         "expected a number",
		"on: maybe":                         "expected true or false",
		"wait: 30":                          "expected a duration with a unit",
		"effect: alow":                      `expected allow or deny (did you mean "allow"?)`,
		"effect: ${SECRET}":                 "expected allow or deny",
		"addr: x${SECRET}":                  "x${SECRET}",
		"text: [a]":                         "not a list",
		"text: {a: b}":                      "not keys and values",
		"extra: hunter2":                    "expected keys and values",
		"labels: hunter2":                   "expected keys and values",
		"port: 1\nport: 2":                  "f.yaml:2:1: port: this key is already set on line 1",
		"port: 1\n---\nport: 2":             "f.yaml:2:1: a second YAML document",
		"text: ${UNSET}":                    "f.yaml:1:7: text: the environment variable UNSET is not set",
		"text: hunter2${":                   "a variable is written",
		"text: ${A:-${B}}":                  "a variable is written",
		"text: a\n  - b\n  port: 1":         "f.yaml:1:5: invalid YAML: this value runs on",
		"text:\u00A0hunter2":                "non-breaking space",
		"words: [“hunter2”]":                "curly quotes",
		"text: a\n  - b":                    "runs on",
		"text: a\tb":                        "holds a tab",
		"extra: {name:hunter2}":             "unknown key",
		"text: *hunter2":                    "names no anchor",
		"text: !hunter2":                    "starts with !",
		"text: &hunter2":                    "starts with &",
		"text: >hunter2\nport: 1":           "needs quotes",
		"text: \"hunter2\nport: 1":          "invalid YAML",
		"text: hunter2\n port: 1":           "invalid YAML",
		"extra:\n\tname: hunter2":           "tab",
		"extra: &a\n  name: *a":             "names no anchor",
		"extra:\n  <<: hunter2":             "only maps can be merged",
		"port: 1\ntext: caf\xe9":            "f.yaml:2:10: this is neither UTF-8 nor UTF-16",
		"text: a\x00":                       "control character",
		"text: " + strings.Repeat("[", 200): "too deep",
	} {
		_, err := decode(src)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v; want %q and no secret", src, err, want)
		}
	}
}

func TestReportsEverythingOnceInOrder(t *testing.T) {
	_, err := decode("on: 2\nport: ${UNSET}\nzzz: 1\non: 3\n")
	var problems yamldoc.Problems
	if !errors.As(err, &problems) || len(problems) != 4 {
		t.Fatalf("got %v", err)
	}
	for i, p := range problems {
		if p.Position.Line != i+1 {
			t.Errorf("problem %d is %v", i, p)
		}
	}
}

func TestAliasesCannotExplode(t *testing.T) {
	src := "a0: &a0 [x, x]\n"
	for i := 1; i < 80; i++ {
		src += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i, i-1)
	}
	root, err := yamldoc.Parse("f.yaml", []byte(src), yamldoc.Options{})
	if root != nil || err == nil || !strings.Contains(err.Error(), "aliases expand") {
		t.Fatalf("got %v", err)
	}
}

func TestLookupStopsAtTheNearestAncestor(t *testing.T) {
	root, err := yamldoc.Parse("f.yaml", []byte("items:\n  - name: ${KEPT}\nsingle:\n  name: b\n"), yamldoc.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for want, node := range map[string]*yamldoc.Node{
		"f.yaml:2:11: items[0].name: ${KEPT}": root.Lookup("items", 0, "name"),
		"f.yaml:2:5: items[0]":                root.Lookup("items", 0, "absent", "deeper"),
		"f.yaml:1:1: items":                   root.Lookup("items", 3),
		"f.yaml:4:9: single.name: b":          root.Lookup("single", 0, "name"),
	} {
		if got := node.Problem("%s", node.Text()).String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestNoInputPanics(t *testing.T) {
	pieces := strings.Split("text|items|name|:|: |- |\n|\n  |[|]|{|}|, |&a |*a|<<: |? |!!str |'|\"|#|---|...|>|%|${|~", "|")
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		var src strings.Builder
		for range random.IntN(10) {
			src.WriteString(pieces[random.IntN(len(pieces))])
		}
		if _, err := decode(src.String()); err != nil && !strings.HasPrefix(err.Error(), "f.yaml:") {
			t.Fatalf("%q gives an error with no position: %v", src.String(), err)
		}
	}
}

func BenchmarkParse(b *testing.B) {
	const rule = "  # a comment\n  - name: rule-%d\n    effect: deny\n    conditions:\n      user:\n      team: [a, \"b\"]\n      time: {within: , days: sat}\n"
	for _, rules := range []int{1000, 10_000} {
		src := []byte("policies:\n")
		for i := range rules {
			src = fmt.Appendf(src, rule, i)
		}
		b.Run(fmt.Sprint(rules), func(b *testing.B) {
			for b.Loop() {
				if _, err := yamldoc.Parse("f.yaml", src, yamldoc.Options{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
