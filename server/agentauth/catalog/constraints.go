package catalog

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
)

// maxConstraintBytes keeps a capability's constraints short enough to be shown whole, and read.
const maxConstraintBytes = 2048

var isArgumentName = regexp.MustCompile(`^[A-Za-z0-9_.$@-]{1,64}$`)

// ReadConstraints checks what a client asks to be held to. A bare value is the operator eq.
func (c *Capability) ReadConstraints(given map[string]json.RawMessage) (ledger.Constraints, error) {
	var constraints ledger.Constraints
	var unknown []string
	size := 0
	for _, argument := range slices.Sorted(maps.Keys(given)) {
		switch size += len(argument) + len(given[argument]); {
		case size > maxConstraintBytes:
			return nil, invalid("Give constraints of at most %d bytes for %s", maxConstraintBytes, c.Capability)
		case !isArgumentName.MatchString(argument):
			return nil, invalid("Name each constrained argument with up to 64 ASCII letters, digits and _.$@-")
		case argument == config.TextArgument:
			return nil, invalid("Leave text unconstrained: a constrained capability refuses it")
		case c.Declared && !slices.Contains(c.Arguments, argument):
			return nil, invalid("%s has no argument %s", c.Capability, argument)
		}
		operators, err := readOperators(argument, given[argument], &unknown)
		if err != nil {
			return nil, err
		}
		if constraints == nil {
			constraints = ledger.Constraints{}
		}
		constraints[argument] = operators
	}
	if len(unknown) > 0 {
		slices.Sort(unknown)
		return nil, ledger.Refuse(refusal.InvalidRequest, "unknown_constraint_operator", "Use only min, max, in, not_in and eq").
			With("unknown_operators", slices.Compact(unknown))
	}
	return constraints, nil
}

func readOperators(argument string, raw json.RawMessage, unknown *[]string) (map[string]any, error) {
	var value any
	if json.Unmarshal(raw, &value) != nil || !holdsPlainNumbers(raw) {
		return nil, invalid("Constrain %s with numbers that a 64-bit float holds exactly", argument)
	}
	operators, isObject := value.(map[string]any)
	if !isObject {
		operators = map[string]any{"eq": value}
	}
	fits := len(operators) > 0
	for operator, bound := range operators {
		list, isList := bound.([]any)
		_, isNumber := bound.(float64)
		switch operator {
		case "eq":
			fits = fits && !isCompound(bound)
		case "min", "max":
			fits = fits && isNumber
		case "in", "not_in":
			fits = fits && isList && len(list) > 0 && !slices.ContainsFunc(list, isCompound)
		default:
			*unknown = append(*unknown, Shorten(operator, 64))
		}
	}
	if !fits {
		return nil, invalid("Constrain %s with a plain value, a number for min or max, or a list of plain values for in or not_in", argument)
	}
	return operators, nil
}

func isCompound(value any) bool {
	_, isList := value.([]any)
	_, isObject := value.(map[string]any)
	return isList || isObject
}

// LeaveFreeText reports whether some argument may be any string but a few.
func LeaveFreeText(constraints ledger.Constraints) bool {
	for _, operators := range constraints {
		barred, _ := operators["not_in"].([]any)
		for _, value := range barred {
			if _, isText := value.(string); isText && len(operators) == 1 {
				return true
			}
		}
	}
	return false
}

// Shown is constraints as clients write them.
func Shown(constraints ledger.Constraints) map[string]any {
	shown := map[string]any{}
	for argument, operators := range constraints {
		if bare, isEquality := operators["eq"]; isEquality && len(operators) == 1 {
			shown[argument] = bare
		} else {
			shown[argument] = operators
		}
	}
	return shown
}

// InWords is constraints as a person reads them.
func InWords(constraints ledger.Constraints) (lines []string) {
	operators := []struct{ name, words string }{
		{"eq", "is"}, {"min", "is at least"}, {"max", "is at most"}, {"in", "is one of"}, {"not_in", "is none of"},
	}
	for _, argument := range slices.Sorted(maps.Keys(constraints)) {
		for _, operator := range operators {
			if bound, ok := constraints[argument][operator.name]; ok {
				lines = append(lines, argument+" "+operator.words+" "+literal(bound))
			}
		}
	}
	return lines
}

func literal(value any) string {
	switch value := value.(type) {
	case nil:
		return "null"
	case string:
		return quote(value)
	case float64:
		return strconv.FormatFloat(value, 'f', -1, 64)
	case []any:
		items := make([]string, len(value))
		for i, item := range value {
			items[i] = literal(item)
		}
		return strings.Join(items, ", ")
	default:
		return fmt.Sprint(value)
	}
}

func invalid(format string, args ...any) error {
	return refusal.Hinted(refusal.InvalidRequest, format, args...)
}
