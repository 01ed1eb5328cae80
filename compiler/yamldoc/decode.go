package yamldoc

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Unmarshaler is a type that reads itself from a node, which may be a null.
type Unmarshaler interface{ UnmarshalNode(*Node) Problems }

// Defaulter is a type with defaults. Decode calls SetDefaults on each value that
// it creates (list elements, map values, pointers) before it fills it.
type Defaulter interface{ SetDefaults() }

// Decode fills what into points to, by `yaml:"name"` tags, and reports every problem.
//
// A scalar is read from its text by the type of its target. One value where a list
// is expected is a list of one. Absent keys keep their values. A null is an empty
// string, list or map, and leaves a struct as it is. A *Node keeps its node.
// A field tagged `enum:"a,b"` takes only those words, in any case.
func (n *Node) Decode(into any) Problems {
	if n == nil {
		return nil
	}
	var d decoder
	d.decode(n, reflect.ValueOf(into).Elem())
	return d.problems
}

type decoder struct{ problems Problems }

func (d *decoder) report(n *Node, format string, args ...any) {
	d.problems = append(d.problems, n.Problem(format, args...))
}

func (d *decoder) decode(n *Node, v reflect.Value) {
	if v.Type() == reflect.TypeFor[*Node]() {
		v.Set(reflect.ValueOf(n))
		return
	}
	if n.reported {
		return
	}
	switch target := v.Addr().Interface().(type) {
	case Unmarshaler:
		d.problems = append(d.problems, target.UnmarshalNode(n)...)
		return
	case encoding.TextUnmarshaler:
		d.scalar(n, func(text string) error { return target.UnmarshalText([]byte(text)) })
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
			setDefaults(v.Elem())
		}
		d.decode(n, v.Elem())
	case reflect.Struct:
		d.structure(n, v)
	case reflect.Map:
		d.mapping(n, v)
	case reflect.Slice:
		items := n.Items()
		v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
		for i, item := range items {
			setDefaults(v.Index(i))
			d.decode(item, v.Index(i))
		}
	default:
		d.scalar(n, func(text string) error { return setScalar(v, text) })
	}
}

func setDefaults(v reflect.Value) {
	if defaulter, ok := v.Addr().Interface().(Defaulter); ok {
		defaulter.SetDefaults()
	}
}

func (d *decoder) scalar(n *Node, set func(string) error) {
	switch n.kind {
	case List:
		d.report(n, "expected one value, not a list")
	case Map:
		d.report(n, "expected one value, not keys and values")
	default:
		if err := set(n.text); err != nil {
			d.report(n, "%v", err)
		}
	}
}

func (d *decoder) structure(n *Node, v reflect.Value) {
	names := make([]string, v.NumField()) // "" for a field that the file cannot set
	for i := range names {
		if name, _, _ := strings.Cut(v.Type().Field(i).Tag.Get("yaml"), ","); name != "-" {
			names[i] = name
		}
	}
	known := func() []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == "" })
	}
	if n.kind == Scalar || n.kind == List {
		d.report(n, "expected keys and values (the keys are %s)", strings.Join(known(), ", "))
	}
	for _, entry := range n.entries {
		name := entry.Key.text
		if i := slices.Index(names, name); i >= 0 && name != "" {
			d.field(entry.Value, v.Field(i), v.Type().Field(i).Tag.Get("enum"))
			continue
		}
		hint := Suggest(name, known())
		if hint == "" {
			hint = " (the keys here are " + strings.Join(known(), ", ") + ")"
		}
		d.report(entry.Key, "unknown key %q%s", showKey(name), hint)
	}
}

// field decodes a struct's field, which its enum tag may hold to a few words.
func (d *decoder) field(n *Node, v reflect.Value, enum string) {
	if enum == "" || n.reported {
		d.decode(n, v)
		return
	}
	words, text := strings.Split(enum, ","), strings.TrimSpace(n.text)
	i := slices.IndexFunc(words, func(word string) bool { return strings.EqualFold(word, text) })
	if i < 0 {
		problem := n.Problem("expected")
		problem.Message += " " + oneOf(words) + Suggest(text, words)
		d.problems = append(d.problems, problem)
		return
	}
	canonical := *n
	canonical.text = words[i]
	d.decode(&canonical, v)
}

func oneOf(words []string) string {
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

func (d *decoder) mapping(n *Node, v reflect.Value) {
	if n.kind == Scalar || n.kind == List {
		d.report(n, "expected keys and values, as in `name: value`")
		return
	}
	v.Set(reflect.MakeMapWithSize(v.Type(), len(n.entries)))
	for _, entry := range n.entries {
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		setDefaults(value)
		d.decode(entry.Key, key)
		d.decode(entry.Value, value)
		v.SetMapIndex(key, value)
	}
}

func setScalar(v reflect.Value, text string) error {
	if v.Kind() == reflect.String {
		v.SetString(text)
		return nil
	}
	text = strings.TrimSpace(text)
	switch {
	case v.Type() == reflect.TypeFor[time.Duration]():
		duration, err := ParseDuration(strings.ReplaceAll(text, " ", ""))
		if err != nil {
			return errors.New("expected a duration with a unit, such as 500ms, 30s, 5m or 24h")
		}
		v.SetInt(int64(duration))
	case v.Kind() == reflect.Bool:
		return setBool(v, text)
	case v.CanInt():
		number, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, v.Type().Bits())
		if errors.Is(err, strconv.ErrRange) {
			return errors.New("the number is too large")
		} else if err != nil {
			return errors.New("expected a whole number")
		}
		v.SetInt(number)
	case v.CanFloat():
		number, err := strconv.ParseFloat(text, v.Type().Bits())
		if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
			return errors.New("expected a number, such as 0.5")
		}
		v.SetFloat(number)
	default:
		return fmt.Errorf("a value of type %s cannot be read from YAML", v.Type())
	}
	return nil
}

func setBool(v reflect.Value, text string) error {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		v.SetBool(true)
	case "false", "no", "off":
		v.SetBool(false)
	default:
		return errors.New("expected true or false")
	}
	return nil
}

// ParseDuration reads a duration as a document spells it: as Go does, or in whole days such as 90d.
func ParseDuration(text string) (time.Duration, error) {
	if days, err := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); err == nil && strings.HasSuffix(text, "d") {
		return time.Duration(days) * 24 * time.Hour, nil
	}
	return time.ParseDuration(text)
}
