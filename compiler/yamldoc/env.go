package yamldoc

import (
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// variable is a value that came from the environment or from a file. Its name is NAME or file:PATH.
type variable struct{ name, value string }

var errBadReference = errors.New("a variable is written ${NAME} or ${NAME:-default}, and a file ${file:PATH}; write $${ for a literal ${")

// unsetError says that a variable or a file has no value here. It may have one where the gateway runs.
type unsetError struct {
	error
	name string // as Node.Unset gives it
}

// sources are where references get their values. Without readFile, ${file:PATH} is an error.
type sources struct {
	lookupEnv func(string) (string, bool)
	readFile  func(string) (string, error)
}

// value returns "" where the fallback applies.
func (s sources) value(name string, hasFallback bool) (string, error) {
	path, isFile := strings.CutPrefix(name, filePrefix)
	if !isFile {
		value, set := s.lookupEnv(name)
		if !set && !hasFallback {
			return "", unsetError{fmt.Errorf("the environment variable %s is not set; set it, or write ${%[1]s:-default}", name), name}
		}
		return value, nil
	}
	value, err := s.readFile(path)
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case value != "", hasFallback && (missing || err == nil):
		return value, nil
	case err == nil: // it may be half-written, and an empty secret can switch a check off
		err = fmt.Errorf("the file %s is empty; fill it, or write ${%s:-} if it may be empty", path, name)
	case missing:
		err = fmt.Errorf("%w; create the file, or write ${%s:-default}", err, name)
	}
	return "", unsetError{err, "${" + name + "}"}
}

func (s sources) knows(name string) bool {
	if path, isFile := strings.CutPrefix(name, filePrefix); isFile {
		return s.readFile != nil && path != ""
	}
	return isVariableName(name)
}

// expand replaces ${NAME} and ${file:PATH}, each with or without :-default. What it puts in is not read again.
func (s sources) expand(text string) (string, []variable, []error) {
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
		if !closed || !s.knows(name) || strings.Contains(reference, "${") {
			return "", nil, append(errs, errBadReference)
		}
		switch value, err := s.value(name, hasFallback); {
		case err != nil:
			errs = append(errs, err)
		case value != "":
			out.WriteString(value)
			variables = append(variables, variable{name, value})
		default:
			out.WriteString(fallback)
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
