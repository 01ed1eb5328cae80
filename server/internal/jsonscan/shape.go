// Package jsonscan looks at JSON without parsing it, in memory that does not grow with the document.
//
// It validates nothing, so what it finds is good for an estimate or for addressing a refusal, and never for a decision.
package jsonscan

import "bytes"

// maxDepth is past the depth at which parsers stop.
const maxDepth = 10_001

// Shape is what a parser's memory depends on, beside a document's length.
type Shape struct {
	// Values is at least the number of values.
	Values int64
	// OpenKeys is the most keys that nested objects have at one point. A parser that refuses repeated keys holds them all.
	OpenKeys int64
	Depth    int64
}

// Measure finds the shape of doc.
func Measure(doc []byte) Shape {
	shape := Shape{Values: 1}
	var keys int64
	keysBefore := make([]int64, 0, 32) // at the start of each open value
	for i := 0; i < len(doc) && len(keysBefore) < maxDepth; i++ {
		switch doc[i] {
		case '"':
			i = endOfString(doc, i+1)
		case ',':
			shape.Values++
		case ':':
			keys++
			shape.OpenKeys = max(shape.OpenKeys, keys)
		case '{', '[':
			keysBefore = append(keysBefore, keys)
			shape.Values, shape.Depth = shape.Values+1, max(shape.Depth, int64(len(keysBefore)))
		case '}', ']':
			if last := len(keysBefore) - 1; last >= 0 {
				keys, keysBefore = keysBefore[last], keysBefore[:last]
			}
		}
	}
	return shape
}

// endOfString is the index of the quote that ends the string whose text begins at start.
func endOfString(doc []byte, start int) int {
	for at := start; ; at++ {
		next := bytes.IndexByte(doc[at:], '"')
		if next < 0 {
			return len(doc)
		}
		at += next
		if !endsInEscape(doc[start:at], false) {
			return at
		}
	}
}
