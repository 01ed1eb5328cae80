package grpc

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxMessageDepth admits JSON of maxJSONDepth, since a free-form object is three messages deep.
const maxMessageDepth = 3*maxJSONDepth + 8

// What a decoded message takes. These are generous estimates, in bytes.
const (
	// A field is a struct or a map entry, and then a name and punctuation in JSON.
	bytesPerField = 256
	// Text is held in the message, in a buffer of JSON that grows, and in the envelope.
	textCopies = 4
	// Both codecs recurse.
	bytesPerLevel = 2 << 10
)

var errMalformed = errors.New("it is no valid protobuf")

// wireShape is what a message's memory depends on.
type wireShape struct {
	fields, text, depth int64
	// unknown names the first field that the schema does not have.
	unknown string
}

func (s *wireShape) cost() int64 {
	return s.fields*bytesPerField + s.text*textCopies + s.depth*bytesPerLevel
}

// measure walks a message without decoding it.
func (s *wireShape) measure(wire []byte, schema protoreflect.MessageDescriptor, depth int64) error {
	if s.depth = max(s.depth, depth); depth > maxMessageDepth {
		return errTooDeep
	}
	for len(wire) > 0 {
		number, kind, tagSize := protowire.ConsumeTag(wire)
		if tagSize < 0 || kind == protowire.StartGroupType { // A2A has no groups, and skipping one would recurse
			return errMalformed
		}
		size := protowire.ConsumeFieldValue(number, kind, wire[tagSize:])
		if size < 0 {
			return errMalformed
		}
		content, _ := protowire.ConsumeBytes(wire[tagSize:]) // of use only if it is of that type
		wire = wire[tagSize+size:]
		if s.fields++; s.fields > 2*maxValues { // a value in a list takes two
			return errTooMany
		}
		switch field := schema.Fields().ByNumber(number); {
		case field == nil || kind != wireTypeOf(field.Kind()):
			if s.unknown == "" {
				s.unknown = fmt.Sprintf("field %d of %s", number, schema.Name())
			}
		case field.Kind() == protoreflect.MessageKind:
			if err := s.measure(content, field.Message(), depth+1); err != nil {
				return err
			}
		case field.Kind() == protoreflect.StringKind:
			s.text += escapedSize(content)
		case field.Kind() == protoreflect.BytesKind:
			s.text += int64(len(content)) * 2 // base64 makes a copy of its own
		}
	}
	return nil
}

// wireTypeOf knows the kinds that A2A uses. It has no packed lists.
func wireTypeOf(kind protoreflect.Kind) protowire.Type {
	switch kind {
	case protoreflect.MessageKind, protoreflect.StringKind, protoreflect.BytesKind:
		return protowire.BytesType
	case protoreflect.DoubleKind:
		return protowire.Fixed64Type
	default:
		return protowire.VarintType
	}
}

// escapedSize is the most that text takes as a JSON string.
func escapedSize(text []byte) int64 {
	size := len(text)
	for _, b := range text {
		switch {
		case b == '"' || b == '\\' || b == '\n':
			size++
		case b < ' ':
			size += len(`u0000`)
		}
	}
	return int64(size)
}
