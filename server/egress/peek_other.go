//go:build !unix

package egress

import "net"

// Only a goroutine that reads could tell here that a server has hung up, so every call is http.Transport's.
const canPeek = false

func quietCheck(net.Conn) func() bool { return func() bool { return false } }
