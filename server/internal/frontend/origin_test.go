package frontend

import (
	"strings"
	"testing"
)

func TestAHostForLinksIsBounded(t *testing.T) {
	if longest := strings.Repeat("a", 253) + ":65535"; !isHost(longest) || isHost("a"+longest) {
		t.Error("the longest host is not one of 259 bytes")
	}
}
