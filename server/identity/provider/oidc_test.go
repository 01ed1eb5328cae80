package provider

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestASubjectIsBounded(t *testing.T) {
	p := new(Provider)
	for over, refused := range []bool{false, true} {
		_, err := p.personOf(map[string]any{"sub": strings.Repeat("a", 255+over)})
		h.Equal(t, "refused", err != nil, refused)
	}
}
