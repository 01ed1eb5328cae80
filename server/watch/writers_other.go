//go:build !linux

package watch

// hasWriter cannot tell on this system.
func hasWriter(string) bool { return false }
