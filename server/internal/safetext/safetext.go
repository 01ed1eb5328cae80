// Package safetext makes text from outside fit to be stored, logged or shown.
//
// Text that was cut says so, is never cut inside a character, and keeps no longer text in memory.
package safetext

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf16"
)

// CutMark ends a text that was cut. The audit log and the reasons from Rego use the same mark.
const CutMark = "…"

// Cut returns at most limit bytes of text, and CutMark if there were more.
func Cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + CutMark
}

// IsHidden reports whether r is invisible, changes the text's direction or controls a terminal.
func IsHidden(r rune) bool {
	return !unicode.IsPrint(r) || unicode.In(r, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point)
}

// Escape writes each character for which hidden is true as JSON escapes it.
func Escape(text string, hidden func(rune) bool) string {
	var out strings.Builder
	out.Grow(len(text))
	for _, r := range text {
		if !hidden(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

// WithoutURL takes the URL out of an HTTP client's error, since its path or query may be a secret.
func WithoutURL(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}
