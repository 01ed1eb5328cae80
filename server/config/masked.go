package config

import (
	"fmt"
	"net/url"
	"reflect"
	"strings"

	"github.com/sentinel/sentinel/compiler"
)

// Masked returns the configuration under the keys of its file, fit to be shown. It goes by
// type, so a new key needs no work here: every Secret is masked, and so are the credentials
// and the query of every URL. Of rules and detectors it gives the names.
func (c *Config) Masked() any { return masked(reflect.ValueOf(c)) }

func masked(v reflect.Value) any {
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			return nil
		}
		return masked(v.Elem())
	}
	switch value := v.Interface().(type) {
	case Secret:
		if value == "" {
			return ""
		}
		return mask
	case compiler.Rule:
		return value.Name
	case compiler.ContentRule:
		return value.Name
	case compiler.Quota:
		return value.Name
	case compiler.Detector: // its words may be the very secrets that it keeps in
		return MaskURL(value.Name)
	case fmt.Stringer:
		return MaskURL(value.String())
	}
	switch v.Kind() {
	case reflect.Struct:
		fields := map[string]any{}
		for field, value := range v.Fields() {
			if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key != "" && key != "-" {
				fields[key] = masked(value)
			}
		}
		return fields
	case reflect.Map:
		entries := map[string]any{}
		for key, value := range v.Seq2() {
			entries[fmt.Sprint(key)] = masked(value)
		}
		return entries
	case reflect.Slice:
		items := make([]any, v.Len())
		for i := range items {
			items[i] = masked(v.Index(i))
		}
		return items
	case reflect.String:
		return MaskURL(v.String())
	default:
		return v.Interface()
	}
}

// MaskURL hides the credentials, the query and the fragment of a URL, and the query of an absolute path. Other text stays as it is.
func MaskURL(text string) string {
	if path, _, hasQuery := strings.Cut(text, "?"); hasQuery && strings.HasPrefix(path, "/") && !strings.HasPrefix(path, "//") {
		return path + "?" + mask
	}
	if !strings.Contains(text, "://") {
		return text
	}
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Host == "" && u.Path == "" {
		return mask
	}
	shown := u.Scheme + "://"
	if u.User != nil {
		shown += mask + "@"
	}
	shown += u.Host + u.EscapedPath()
	if u.RawQuery != "" || u.Fragment != "" {
		shown += "?" + mask
	}
	return shown
}
