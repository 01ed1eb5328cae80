package a2a

import "github.com/sentinel/sentinel/server/internal/jsontree"

// valueSize is about what a value and its names take.
const valueSize = 128

// Size is about how many bytes of memory the call holds.
func (c *Call) Size() int64 { return int64(cap(c.Body)+len(c.Text)) + countValues(c.params)*valueSize }

func countValues(v *jsontree.Value) (values int64) {
	if v == nil {
		return 0
	}
	for i := range v.Children {
		values += countValues(&v.Children[i])
	}
	return values + 1
}
