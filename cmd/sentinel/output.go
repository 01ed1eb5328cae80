package main

import (
	"encoding/json"
	"fmt"
	"io"
)

// toolResult is printed as text or as JSON.
type toolResult = fmt.Stringer

func printResult(out io.Writer, result toolResult, asJSON bool) error {
	if !asJSON {
		_, err := io.WriteString(out, result.String())
		return err
	}
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}
