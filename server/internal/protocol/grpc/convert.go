package grpc

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/sentinel/sentinel/server/internal/jsonscan"
	"github.com/sentinel/sentinel/server/internal/jsontree"
	"github.com/sentinel/sentinel/server/internal/protocol"
)

// maxJSONDepth is past what most protobuf libraries read.
const maxJSONDepth = 100

// maxValues bounds a message, in which each free-form value is a struct of its own.
const maxValues = 250_000

var (
	errTooDeep = fmt.Errorf("it is nested more than %d levels deep", maxJSONDepth)
	errTooMany = fmt.Errorf("it has more than %d values; send so many as a file", maxValues)
)

// encodingCost is what it takes to make a frame of a JSON document, by way of the model.
func encodingCost(doc []byte) int64 {
	shape := jsonscan.Measure(doc)
	return protocol.TranslationCost(doc) + 2*int64(len(doc)) + min(shape.Values, maxValues)*bytesPerField + min(shape.Depth, maxJSONDepth)*3*bytesPerLevel
}

// fromJSON fills message with all of doc.
func fromJSON(doc []byte, message proto.Message) error {
	switch shape := jsonscan.Measure(doc); {
	case shape.Depth > maxJSONDepth:
		return errTooDeep
	case shape.Values > maxValues:
		return errTooMany
	}
	if err := protojson.Unmarshal(doc, message); err != nil {
		return withoutContent(err)
	}
	return checkNumbers(doc)
}

// withoutContent keeps only the name of an unknown field. Protobuf's other errors quote values, which may be secret.
func withoutContent(err error) error {
	if _, name, found := strings.Cut(err.Error(), "): unknown field "); found {
		return fmt.Errorf("there is no field %s", jsontree.Clip(name))
	}
	return errors.New("a value does not fit the type of its field")
}

// checkNumbers refuses an integer that a double, the only number of free-form protobuf, would change.
func checkNumbers(doc []byte) error {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(doc))
	for {
		var err error
		switch decoder.PeekKind() {
		case 0: // the end, since doc is valid
			return nil
		case '0':
			var number jsontext.Value
			if number, err = decoder.ReadValue(); err == nil && isRounded(string(number)) {
				return errors.New("an integer beyond 2^53 would be rounded, so send it as a string")
			}
		default:
			_, err = decoder.ReadToken()
		}
		if err != nil {
			return withoutContent(err)
		}
	}
}

// isRounded passes a number that is a double exactly, or is how one is printed.
func isRounded(number string) bool {
	const exactUpTo, allDigits = 1 << 53, 308
	value, _ := strconv.ParseFloat(number, 64)
	if math.Abs(value) < exactUpTo {
		return false
	}
	written := digitsOf(number)
	return written != digitsOf(strconv.FormatFloat(value, 'e', -1, 64)) && written != digitsOf(strconv.FormatFloat(value, 'e', allDigits, 64))
}

// digitsOf returns the significant digits of a number.
func digitsOf(number string) string {
	mantissa, _, _ := strings.Cut(strings.ToLower(number), "e")
	return strings.Trim(strings.Replace(mantissa, ".", "", 1), "-0")
}

// envelope puts message, as JSON, after the start of a JSON-RPC object.
func envelope(start string, message proto.Message) ([]byte, error) {
	doc, err := protojson.MarshalOptions{}.MarshalAppend([]byte(start), message)
	if err != nil {
		return nil, errors.New("it holds what JSON cannot, such as NaN, a value of no kind or a time out of range")
	}
	return append(doc, '}'), nil
}
