package catalog

import (
	"bytes"
	"encoding/json"
	"math/big"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
)

// Arguments are those of one execution.
type Arguments struct {
	// JSON is what the policy judges, and what the agent gets.
	JSON   json.RawMessage
	Values map[string]any
}

// ReadArguments checks well-formed JSON against the capability's schema. Numbers that are judged,
// by that or by constraints, must be ones that every agent reads as the policy does.
func (c *Capability) ReadArguments(raw json.RawMessage, constrained bool) (Arguments, error) {
	if len(raw) == 0 || string(raw) == "null" {
		raw = json.RawMessage("{}")
	}
	args := Arguments{JSON: raw}
	if json.Unmarshal(raw, &args.Values) != nil {
		return args, invalid("Give arguments as a JSON object, whose numbers fit a 64-bit float")
	}
	if (constrained || c.Declared) && !holdsPlainNumbers(raw) {
		return args, invalid("Send a number that a 64-bit float cannot hold exactly as a string, or with fewer digits")
	}
	if c.Declared {
		if err := c.Schema.Validate(args.Values); err != nil {
			return args, invalid("Correct the arguments: %s", Shorten(err.Error(), 300))
		}
	}
	return args, nil
}

// Order is the message that runs the capability.
func (c *Capability) Order(args Arguments) a2a.Order {
	if text, isText := args.Values[config.TextArgument].(string); isText && len(args.Values) == 1 {
		return a2a.Order{Skill: c.Skill, Text: text}
	}
	return a2a.Order{Skill: c.Skill, Data: args.JSON}
}

// holdsPlainNumbers reports whether each number in a document means the same as a float as it does in decimal.
func holdsPlainNumbers(document []byte) bool {
	decoder := jsontext.NewDecoder(bytes.NewReader(document))
	for {
		token, err := decoder.ReadToken()
		if err != nil {
			return true // the end, since the document is well-formed
		}
		if token.Kind() == '0' && !isPlainNumber(token.String()) {
			return false
		}
	}
}

func isPlainNumber(written string) bool {
	const longest, precision = 40, 256 // the bits tell any two such numbers apart
	value, err := strconv.ParseFloat(written, 64)
	if err != nil || len(written) > longest {
		return false
	}
	if digits, _, _ := strings.Cut(strings.ToLower(written), "e"); value == 0 && strings.ContainsAny(digits, "123456789") {
		return false // so small that a big.Float may round it to 0 too
	}
	shortest := strconv.FormatFloat(value, 'g', -1, 64)
	if written == shortest {
		return true
	}
	exact, _, err := big.ParseFloat(written, 10, precision, big.ToNearestEven)
	rounded, _, _ := big.ParseFloat(shortest, 10, precision, big.ToNearestEven)
	return err == nil && exact.Cmp(rounded) == 0
}
