//go:build compat

package compat

import (
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// The schema is derived from the types that the file is decoded into, so it names what loads.
func TestConfigurationKeys(t *testing.T) {
	t.Parallel()
	offered := facts{}
	offered.addSchema("config", h.ParseJSON(h.Run(t, "", "schema").Want(t, 0).Stdout).Value)
	offered.hold(t, "config.txt")
}
