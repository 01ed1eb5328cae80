package policy

import (
	"encoding/binary"
	"encoding/json"
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
)

// value is a piece of the input: nil, a bool, an int, a string, a []string, a list, an object,
// a json.RawMessage, a projected, or the error that kept it from being read.
type value any

// projected is a JSON document of which only a part is read.
type projected struct {
	text   []byte
	wanted *projection
}

// list is a JSON array.
type list []value

// object is a JSON object, with its members in a fixed order.
type object []member

type member struct {
	name  string
	value value
}

// appendKey encodes values so that no two different lists of them look alike.
func appendKey(key []byte, values []value) []byte {
	for _, v := range values {
		key = appendValue(key, v)
	}
	return key
}

func appendValue(key []byte, v value) []byte {
	switch v := v.(type) {
	case nil:
		return append(key, 'n')
	case bool:
		if v {
			return append(key, 't')
		}
		return append(key, 'f')
	case int:
		return binary.AppendVarint(append(key, 'i'), int64(v))
	case list:
		return append(appendKey(append(key, '['), v), ']')
	case string:
		return appendText(key, 's', v)
	case json.RawMessage:
		return appendText(key, 'j', v)
	case projected:
		return appendText(key, 'j', v.text)
	case []string:
		key = append(key, '[')
		for _, element := range v {
			key = appendText(key, 's', element)
		}
		return append(key, ']')
	case object:
		key = append(key, '{')
		for _, m := range v {
			key = appendValue(appendText(key, 's', m.name), m.value)
		}
		return append(key, '}')
	default:
		return append(key, '!') // termOf fails for it, so nothing is ever cached under this key
	}
}

// appendText cuts a text that alone makes the key too long for the cache.
func appendText[T ~string | ~[]byte](key []byte, tag byte, text T) []byte {
	return append(binary.AppendUvarint(append(key, tag), uint64(len(text))), text[:min(len(text), maxCachedInput)]...)
}

func (c *converter) termOf(v value) (*ast.Term, error) {
	switch v := v.(type) {
	case nil:
		return ast.InternedNullTerm, nil
	case bool:
		return ast.InternedTerm(v), nil
	case int:
		return ast.IntNumberTerm(v), nil
	case list:
		elements := make([]*ast.Term, len(v))
		for i, element := range v {
			var err error
			if elements[i], err = c.termOf(element); err != nil {
				return nil, err
			}
		}
		return ast.ArrayTerm(elements...), nil
	case string:
		return ast.InternedTerm(v), c.charge(len(v)) // for the copy that a built-in such as lower makes
	case json.RawMessage:
		c.inContent = false
		return c.fromJSON(v, &projection{whole: true})
	case projected:
		c.inContent = true
		return c.fromJSON(v.text, v.wanted)
	case []string:
		if len(v) == 0 {
			return ast.InternedEmptyArray, nil
		}
		elements := make([]*ast.Term, len(v))
		for i, element := range v {
			elements[i] = ast.StringTerm(element)
		}
		return ast.ArrayTerm(elements...), nil
	case object:
		items := make([][2]*ast.Term, len(v))
		for i, m := range v {
			term, err := c.termOf(m.value)
			if err != nil {
				return nil, err
			}
			items[i] = ast.Item(ast.StringTerm(m.name), term)
		}
		return ast.ObjectTerm(items...), nil
	case error:
		return nil, v
	default:
		return nil, fmt.Errorf("a %T cannot be part of the input", v)
	}
}
