package identity

import (
	"encoding"
	"errors"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/refusal"
)

const maxBodySize = 10 << 20

func unprocessable(field, problem string) error {
	return refusal.Hinted(refusal.InvalidBody, "%.100s: %s", field, problem)
}

// body decodes the request's JSON. A field is required unless it is a pointer or omitzero.
func body[T any](c *call) (decoded T, _ error) {
	text, err := c.given, error(nil)
	if text == nil {
		text, err = c.Body(maxBodySize)
	}
	if err != nil {
		return decoded, err
	}
	err = json.Unmarshal(text, &decoded)
	if wrong, ok := errors.AsType[*json.SemanticError](err); ok {
		problem := "it has the wrong type"
		if wrong.Err != nil && strings.HasPrefix(wrong.Err.Error(), "expected ") { // the directory's words, which quote nothing
			problem = wrong.Err.Error()
		}
		return decoded, unprocessable("body"+string(wrong.JSONPointer), problem)
	}
	if err != nil {
		return decoded, unprocessable("body", "expected JSON with no repeated key")
	}
	return decoded, requireFields("body", reflect.ValueOf(decoded))
}

func requireFields(path string, v reflect.Value) error {
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() && v.Elem().Kind() == reflect.Slice {
			return requireFields(path, v.Elem())
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
			if options == "omitzero" && value.IsZero() {
				continue
			}
			if err := requireFields(strings.TrimSuffix(path+"/"+name, "/"), value); err != nil {
				return err
			}
		}
	case reflect.Slice:
		if v.IsNil() {
			return unprocessable(path, "it is required")
		}
		for i := range v.Len() {
			if err := requireFields(path+"/"+strconv.Itoa(i), v.Index(i)); err != nil {
				return err
			}
		}
	default:
		if v.IsZero() {
			return unprocessable(path, "it is required")
		}
	}
	return nil
}

type textual[T any] interface {
	*T
	encoding.TextUnmarshaler
}

// parsed checks a value from the path or the query.
func parsed[T any, P textual[T]](name, text string) (T, error) {
	value, err := directory.Parse[T, P](text)
	if err != nil {
		return value, unprocessable(name, err.Error())
	}
	return value, nil
}

// optional is parsed for a query parameter that may be left out.
func optional[T any, P textual[T]](c *call, name string) (none T, _ error) {
	if c.query(name) == "" {
		return none, nil
	}
	return parsed[T, P](name, c.query(name))
}

func (c *call) query(name string) string { return c.R.URL.Query().Get(name) }

// number reads a query parameter from 1 to most.
func (c *call) number(name string, usual, most int) (int, error) {
	if c.query(name) == "" {
		return usual, nil
	}
	value, err := strconv.Atoi(c.query(name))
	if err != nil || value < 1 || value > most {
		return 0, outOfRange(name, most)
	}
	return value, nil
}

func outOfRange(field string, most int) error {
	return unprocessable(field, "expected a whole number from 1 to "+strconv.Itoa(most))
}

func (c *call) paging() (directory.Paging, error) {
	page, err := c.number("page", 1, 1_000_000)
	if err != nil {
		return directory.Paging{}, err
	}
	size, err := c.number("page_size", 20, 100)
	return directory.Paging{Page: page, Size: size}, err
}

func atMost(field string, count, most int) error {
	if count > most {
		return unprocessable(field, "expected at most "+strconv.Itoa(most))
	}
	return nil
}
