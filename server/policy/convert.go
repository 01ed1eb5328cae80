package policy

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// maxConvertedBytes bounds the memory that one decision takes for a call's content.
	maxConvertedBytes = 96 << 20
	reserveStep       = 64 << 10

	// About what OPA's terms take on a 64-bit machine, beside their text.
	valueBytes  = 64
	arrayBytes  = 64
	objectBytes = 64
	tableBytes  = 192 // of an object that has members
	memberBytes = 72
	// The walk built-in gives each value its path, which for a deep one is larger than the value.
	levelBytes, freeLevels = 16, 8

	maxSharedKeys = 1024

	// maxNumber is more than any double needs. Comparing a far longer number takes OPA minutes, and cannot be cut off.
	maxNumber = 400
)

// converter makes Rego terms for one decision, and pays for them as it goes.
type converter struct {
	reserve     func(bytes int64) error // may be nil
	used, spent int64                   // spent is what has been reserved
	keys        map[string]*ast.Term    // the records of a list repeat theirs
	// inContent is set while a call's own JSON is converted. Claims are signed, and Agent Auth checks the numbers in its arguments.
	inContent bool
}

func (c *converter) charge(size int) error {
	if c.used += int64(size); c.used > maxConvertedBytes {
		return refusal.Hinted(refusal.BodyTooLarge,
			"What the policy reads of this call would take more than %d MB to judge. Send fewer values, or send them as a file", maxConvertedBytes>>20)
	}
	owed := c.used - c.spent
	if owed < reserveStep || c.reserve == nil {
		return nil
	}
	c.spent = c.used
	return c.reserve(owed)
}

// fromJSON converts the part of a valid document that wanted names, and only skims the rest.
func (c *converter) fromJSON(text []byte, wanted *projection) (*ast.Term, error) {
	// From a bytes.Buffer, the decoder copies nothing.
	return c.next(jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)), wanted)
}

func (c *converter) next(decoder *jsontext.Decoder, wanted *projection) (*ast.Term, error) {
	if err := c.charge(valueBytes + levelBytes*max(0, decoder.StackDepth()-freeLevels)); err != nil {
		return nil, err
	}
	token, err := decoder.ReadToken()
	if err != nil {
		return nil, err
	}
	switch token.Kind() {
	case '{':
		return c.object(decoder, wanted)
	case '[':
		return c.array(decoder, wanted.element())
	case '"':
		text := token.String()
		return ast.StringTerm(text), c.charge(len(text))
	case '0':
		digits := token.String()
		if c.inContent && !isOrdinary(digits) {
			return nil, refusal.Hinted(refusal.InvalidRequest, "Send numbers of at most %d characters, with an exponent of at most %[1]d, or send them as text", maxNumber)
		}
		return ast.NumberTerm(json.Number(digits)), c.charge(len(digits))
	case 'n':
		return ast.NullTerm(), nil
	default:
		return ast.BooleanTerm(token.Bool()), nil
	}
}

func isOrdinary(number string) bool {
	exponent, err := 0, error(nil)
	if at := strings.IndexAny(number, "eE"); at >= 0 {
		exponent, err = strconv.Atoi(number[at+1:])
	}
	return len(number) <= maxNumber && err == nil && -maxNumber <= exponent && exponent <= maxNumber
}

func (c *converter) array(decoder *jsontext.Decoder, wanted *projection) (*ast.Term, error) {
	var elements []*ast.Term
	err := c.charge(arrayBytes)
	for err == nil && decoder.PeekKind() != ']' {
		if wanted == nil {
			err = decoder.SkipValue()
			continue
		}
		var element *ast.Term
		element, err = c.next(decoder, wanted)
		elements = append(elements, element)
	}
	if err != nil {
		return nil, err
	}
	_, err = decoder.ReadToken()
	return ast.ArrayTerm(elements...), err
}

func (c *converter) object(decoder *jsontext.Decoder, wanted *projection) (*ast.Term, error) {
	members := ast.NewObject()
	err := c.charge(objectBytes)
	for err == nil && decoder.PeekKind() != '}' {
		err = c.addMember(members, decoder, wanted)
	}
	if err != nil {
		return nil, err
	}
	_, err = decoder.ReadToken()
	return ast.NewTerm(members), err
}

func (c *converter) addMember(members ast.Object, decoder *jsontext.Decoder, wanted *projection) error {
	token, err := decoder.ReadToken()
	if err != nil {
		return err
	}
	name := token.String()
	if wanted = wanted.member(name); wanted == nil {
		return decoder.SkipValue()
	}
	key, size := c.keys[name], memberBytes
	if key == nil {
		key, size = ast.StringTerm(name), size+valueBytes+len(name)
		if c.keys == nil {
			c.keys = map[string]*ast.Term{}
		}
		if len(c.keys) < maxSharedKeys {
			c.keys[name] = key
		}
	}
	if members.Len() == 0 {
		size += tableBytes
	}
	if err := c.charge(size); err != nil {
		return err
	}
	value, err := c.next(decoder, wanted)
	if err == nil {
		members.Insert(key, value)
	}
	return err
}
