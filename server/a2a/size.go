package a2a

// valueSize is about what a value and its names take.
const valueSize = 128

// Size is about how many bytes of memory the call holds.
func (c *Call) Size() int64 { return int64(cap(c.Body)+len(c.Text)) + c.params.count()*valueSize }

func (v *value) count() (values int64) {
	if v == nil {
		return 0
	}
	for i := range v.children {
		values += v.children[i].count()
	}
	return values + 1
}
