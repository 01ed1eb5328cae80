package yamldoc

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// variable is a value that came from the environment.
type variable struct{ name, value string }

var errBadReference = errors.New("a variable is written ${NAME} or ${NAME:-default}; write $${ for a literal ${")

// unsetError is the name of a variable that is not set.
type unsetError string

func (name unsetError) Error() string {
	return fmt.Sprintf("the environment variable %s is not set; set it, or write ${%[1]s:-default}", string(name))
}

// expand replaces ${NAME} and ${NAME:-default}. What it puts in is not read again.
func expand(text string, lookup func(string) (string, bool)) (string, []variable, []error) {
	var (
		out       strings.Builder
		variables []variable
		errs      []error
	)
	for {
		before, after, found := strings.Cut(text, "${")
		out.WriteString(before)
		if !found {
			return out.String(), variables, errs
		}
		if strings.HasSuffix(before, "$") {
			out.WriteByte('{')
			text = after
			continue
		}
		reference, rest, closed := strings.Cut(after, "}")
		name, fallback, hasFallback := strings.Cut(reference, ":-")
		if !closed || !isVariableName(name) || strings.Contains(fallback, "${") {
			return "", nil, append(errs, errBadReference)
		}
		switch value, set := lookup(name); {
		case value != "":
			out.WriteString(value)
			variables = append(variables, variable{name, value})
		case hasFallback:
			out.WriteString(fallback)
		case !set:
			errs = append(errs, unsetError(name))
		}
		text = rest
	}
}

func isVariableName(name string) bool {
	for i, r := range name {
		letter := r == '_' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
		if !letter && (i == 0 || r < '0' || r > '9') {
			return false
		}
	}
	return name != ""
}

// conceal puts each variable's name in place of its value in the textual arguments.
func conceal(args []any, variables []variable) []any {
	if len(variables) == 0 {
		return args
	}
	args = slices.Clone(args)
	for i, arg := range args {
		if _, isError := arg.(error); !isError && reflect.ValueOf(arg).Kind() != reflect.String {
			continue
		}
		text := fmt.Sprint(arg)
		for _, v := range variables {
			text = v.conceal(text)
		}
		args[i] = text
	}
	return args
}

func (v variable) conceal(text string) string {
	value := strings.TrimSpace(v.value)
	if value == "" {
		return text
	}
	quoted := strconv.Quote(value)
	pattern := regexp.QuoteMeta(quoted[1:len(quoted)-1]) + "|" + regexp.QuoteMeta(strings.ToValidUTF8(value, "\uFFFD"))
	// A very short value is hidden only as a whole word, or it would garble the message.
	if len(value) < 4 {
		pattern = `\b(?:` + pattern + `)\b|^(?:` + pattern + `)$`
	}
	matcher, err := regexp.Compile("(?i)" + pattern)
	if err != nil {
		return "${" + v.name + "}"
	}
	return matcher.ReplaceAllLiteralString(text, "${"+v.name+"}")
}
