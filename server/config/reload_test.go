package config_test

import (
	"slices"
	"strings"
	"testing"
)

func TestReloadIsCheckedAgainstTheBoundAddress(t *testing.T) {
	const guarded = "security: {auth: {mode: api-key, schemes: [{api_key: {secret: a-key-that-is-long-enough}}]}"
	running := load(t, "listen: {host: 0.0.0.0}\n"+guarded+"}")
	for src, reason := range map[string]string{
		"security: {auth: {mode: none}}":   "calls need no credential",
		guarded + ", push: {relay: true}}": "external_url",
	} {
		_, _, err := load(t, "listen: {host: 127.0.0.1}\n"+src).Succeeding(running)
		if err == nil || !strings.Contains(err.Error(), "listens on 0.0.0.0") || !strings.Contains(err.Error(), reason) {
			t.Errorf("%s: got %v", src, err)
		}
	}
	next, restart, err := load(t, "listen: {host: 127.0.0.1}\n"+guarded+"}").Succeeding(running)
	if err != nil || next.Listen.Host != "0.0.0.0" || !slices.Equal(restart, []string{"listen.host"}) {
		t.Errorf("got %v, %v", restart, err)
	}
}
