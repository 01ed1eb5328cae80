//go:build slow

package e2e

import "testing"

func TestHundredReloadsUnderLoadLoseNoRequest(t *testing.T) { reloadUnderLoad(t, 100) }
