package compiler

import (
	"encoding/json"
	"math/big"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Field tests the value at a dotted path in a message's data parts, or in its metadata. In a deny rule it holds when some value
// passes the test or cannot be compared. In an allow rule every part must have the path, and every value must pass.
type Field struct {
	Origin
	// Metadata is that of the call, the message or a part.
	Metadata bool
	Path     string
	// Values are strings, booleans and json.Numbers. Without them the value must be a number within the bounds, of which one may be "".
	Values       []any
	Above, Below json.Number
}

// boundKeys are those of a comparison.
type boundKeys struct {
	Above *yamldoc.Node `yaml:"above"`
	Below *yamldoc.Node `yaml:"below"`
}

// fieldTest describes what a path is given: values, or a comparison.
type fieldTest struct{}

func (*fieldTest) Schema() yamldoc.Schema {
	bounds := yamldoc.SchemaOf(boundKeys{}, map[string]any{"above": "", "below": ""})
	return yamldoc.Schema{"anyOf": []yamldoc.Schema{yamldoc.SchemaOf([]string(nil), nil), bounds}}
}

func (p *parser) parseFields(node *yamldoc.Node, key string) {
	for _, entry := range p.entries(node) {
		path := entry.Key.Text()
		if !p.isPath(entry.Key, "a field", "order.amount") {
			continue
		}
		c := Field{Origin: origin(key+"."+path, entry.Key), Metadata: key == "metadata", Path: path}
		if entry.Value.Kind() == yamldoc.Map {
			p.parseBounds(&c, entry.Value)
		} else {
			for _, w := range p.words(entry.Value) {
				c.Values = append(c.Values, p.fieldValue(w))
			}
		}
		if len(c.Values) > 0 || c.Above != "" || c.Below != "" {
			p.add(c)
		}
	}
}

func (p *parser) fieldValue(w word) any {
	value := w.node.Value()
	if _, isNumber := value.(json.Number); isNumber && !decimal.MatchString(w.text) {
		p.report(w.node, "write a number in plain digits, such as 99.95, or put it in quotes if it is text")
	}
	return value
}

func (p *parser) parseBounds(c *Field, node *yamldoc.Node) {
	var keys boundKeys
	if !p.filled(node) || !p.decode(node, &keys) {
		return
	}
	bound := func(node *yamldoc.Node) json.Number {
		if node == nil {
			return ""
		}
		if !decimal.MatchString(node.Text()) {
			p.report(node, "expected a number in plain digits, such as 500 or 99.95")
			return ""
		}
		return json.Number(node.Text())
	}
	if c.Above, c.Below = bound(keys.Above), bound(keys.Below); c.Above != "" && c.Below != "" && compareNumbers(c.Above, c.Below) >= 0 {
		p.report(node, "no number is above %s and below %s; for either of them, write two rules", c.Above, c.Below)
	}
}

// compareNumbers is for those that decimal matches.
func compareNumbers(a, b json.Number) int {
	x, _ := new(big.Rat).SetString(string(a))
	y, _ := new(big.Rat).SetString(string(b))
	return x.Cmp(y)
}

func (c Field) emit(b *body) {
	test := ast.NewObject()
	if len(c.Values) > 0 {
		test.Insert(stringTerm("values"), ast.ArrayTerm(c.valueTerms()...))
	}
	if c.Above != "" {
		test.Insert(stringTerm("above"), ast.NumberTerm(c.Above))
	}
	if c.Below != "" {
		test.Insert(stringTerm("below"), ast.NumberTerm(c.Below))
	}
	b.module.fields[c.Key] = c
	found := refTerm(foundValues, c.Key)
	if b.effect == Allow {
		b.holdsContent(c, "every_value_passes", found, ast.NewTerm(test), refTerm(partKinds))
	} else {
		b.holdsContent(c, "some_value_may_pass", found, ast.NewTerm(test))
	}
}

func (c Field) valueTerms() []*ast.Term {
	terms := make([]*ast.Term, len(c.Values))
	for i, value := range c.Values {
		switch value := value.(type) {
		case bool:
			terms[i] = ast.BooleanTerm(value)
		case json.Number:
			terms[i] = ast.NumberTerm(value)
		case string:
			terms[i] = stringTerm(value)
		}
	}
	return terms
}

// String quotes every text, since "7" is not 7 here.
func (c Field) String() string {
	var shown []string
	for _, term := range c.valueTerms() {
		if text, isText := term.Value.(ast.String); isText {
			shown = append(shown, strconv.Quote(string(text)))
		} else {
			shown = append(shown, term.String())
		}
	}
	if len(shown) > 0 {
		return c.Key + ": [" + strings.Join(shown, ", ") + "]"
	}
	if c.Above != "" {
		shown = append(shown, "above: "+string(c.Above))
	}
	if c.Below != "" {
		shown = append(shown, "below: "+string(c.Below))
	}
	return c.Key + ": {" + strings.Join(shown, ", ") + "}"
}

// within reports whether wide holds for every value that c does, even for one that cannot be compared.
func (c Field) within(wide Field) bool {
	if c.Key != wide.Key || (len(c.Values) == 0) != (len(wide.Values) == 0) {
		return false
	}
	hasType := func(value any) bool {
		return slices.ContainsFunc(c.Values, func(own any) bool { return reflect.TypeOf(own) == reflect.TypeOf(value) })
	}
	return !slices.ContainsFunc(c.Values, func(value any) bool { return !slices.Contains(wide.Values, value) }) &&
		!slices.ContainsFunc(wide.Values, func(value any) bool { return !hasType(value) }) &&
		(wide.Above == "" || c.Above != "" && compareNumbers(c.Above, wide.Above) >= 0) &&
		(wide.Below == "" || c.Below != "" && compareNumbers(c.Below, wide.Below) <= 0)
}
