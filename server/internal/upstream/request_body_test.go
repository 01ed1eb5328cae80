package upstream

import (
	"io"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestABodyIsDroppedOnlyOnceItHasBeenSent(t *testing.T) {
	body := &requestBody{data: []byte("whole")}
	first, _ := body.open()
	_, _ = io.ReadAll(first)
	again, _ := body.open() // the transport tries another connection
	start := make([]byte, 2)
	_, err := io.ReadFull(again, start)
	h.Must(t, err)
	h.Equal(t, "dropped after an early answer", body.drop(), false)
	rest, err := io.ReadAll(again)
	h.Must(t, err)
	h.Equal(t, "what was sent", string(start)+string(rest), "whole")
	h.Equal(t, "dropped in the end", body.drop() && body.data == nil, true)
}
