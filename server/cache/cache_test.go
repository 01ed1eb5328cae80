package cache

import (
	"strconv"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestACacheKeepsToItsCapacity(t *testing.T) {
	for most, weigh := range map[int]func(string, int) int{100: nil, 10: func(string, int) int { return 10 }} {
		c := New(100, 0, weigh)
		for i := range 1000 {
			c.Set(strconv.Itoa(i), i)
		}
		h.Eventually(t, "the excess is evicted", func() bool { return c.Len() > 0 && c.Len() <= most })
	}
}
