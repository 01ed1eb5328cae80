package harness

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal reports a difference between got and want.
func Equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %#v, want %#v", what, got, want)
	}
}

// Contains reports each of parts that text lacks.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// Lacks reports each of parts that text holds.
func Lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q should not be in:\n%s", part, text)
		}
	}
}

// Eventually waits until holds does, or fails the test.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Timeout); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// WriteFile writes name below dir, with its folders, and returns its path.
func WriteFile(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// ToJSON encodes a value, with its keys sorted.
func ToJSON(value any) string {
	encoded, _ := json.Marshal(value)
	return string(encoded)
}

// JSON is a decoded document.
type JSON struct{ Value any }

// ParseJSON decodes text. What is not JSON has no fields.
func ParseJSON(text string) JSON {
	var doc JSON
	_ = json.Unmarshal([]byte(text), &doc.Value)
	return doc
}

// Get follows keys and indexes, and gives nil where there is nothing.
func (j JSON) Get(path ...any) any {
	value := j.Value
	for _, step := range path {
		object, _ := value.(map[string]any)
		list, _ := value.([]any)
		value = nil
		if key, ok := step.(string); ok {
			value = object[key]
		} else if index, ok := step.(int); ok && index < len(list) {
			value = list[index]
		}
	}
	return value
}

// Text is Get as text: a string as it is, nothing as "", and all else as JSON.
func (j JSON) Text(path ...any) string {
	switch value := j.Get(path...).(type) {
	case nil:
		return ""
	case string:
		return value
	default:
		return ToJSON(value)
	}
}
