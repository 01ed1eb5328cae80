//go:build unix

package egress

import (
	"errors"
	"net"
	"syscall"
)

const canPeek = true

// quietCheck returns a function that tells, without waiting, whether socket is open and has nothing to read.
// It may use up a byte of one that has.
func quietCheck(socket net.Conn) func() bool {
	var raw syscall.RawConn
	if system, ok := socket.(syscall.Conn); ok {
		raw, _ = system.SyscallConn() // without it the connection is used once
	}
	var quiet bool
	look := func(fd uintptr) {
		var first [1]byte
		_, err := syscall.Read(int(fd), first[:])
		quiet = errors.Is(err, syscall.EAGAIN)
	}
	return func() bool { return raw != nil && raw.Control(look) == nil && quiet }
}
