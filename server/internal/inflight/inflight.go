// Package inflight shares out what open calls hold: places among the connections, and memory.
package inflight

// Table is what all open calls hold. It keeps no limit itself, so one Table serves across reloads. The zero value works.
type Table struct{}
