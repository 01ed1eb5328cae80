// Package ports reserves loopback ports for tests. While a port is reserved, even with nothing listening,
// no other test in any process gets it, and the system gives it to no listener or connection by chance.
package ports

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
)

// The ports lie below those that systems pick by default: from 32768 on Linux, and from 49152 elsewhere.
const (
	first = 20000
	count = 32768 - first
)

// Reservation holds a TCP port. It does so by binding the UDP port of
// the same number, which every process sees, and which ends with this one.
type Reservation struct {
	Port string
	mark net.PacketConn
}

// Reserve finds a port that nothing listens on, for a program that must be told one.
func Reserve() (*Reservation, error) {
	r, listener, err := Listen()
	if err != nil {
		return nil, err
	}
	return r, listener.Close()
}

// Listen reserves a port and listens on it. The search starts at random, so that a released port rests for a while.
func Listen() (*Reservation, net.Listener, error) { return listenFrom(rand.IntN(count)) }

func listenFrom(offset int) (r *Reservation, listener net.Listener, err error) {
	for i := range count {
		r = &Reservation{Port: strconv.Itoa(first + (offset+i)%count)}
		if r.mark, err = new(net.ListenConfig).ListenPacket(context.Background(), "udp", r.Address()); err != nil {
			continue
		}
		if listener, err = new(net.ListenConfig).Listen(context.Background(), "tcp", r.Address()); err == nil {
			return r, listener, nil
		}
		r.Release()
	}
	return nil, nil, fmt.Errorf("no loopback port is free: %w", err)
}

// Address is the port with its host.
func (r *Reservation) Address() string { return "127.0.0.1:" + r.Port }

// Release lets others have the port.
func (r *Reservation) Release() { _ = r.mark.Close() }
