package gateway

import (
	"net"
	"sync"
)

// LimitListener keeps at most that many connections open; any more wait in the kernel's queue.
//
// Unlike netutil's, its connections can close for writing alone. That is how net/http ends a refusal
// of a request that it has not read whole, and without it the caller would get a reset instead.
func LimitListener(listener net.Listener, most int) net.Listener {
	closed := make(chan struct{})
	return &limitedListener{listener, make(chan struct{}, most), closed, sync.OnceFunc(func() { close(closed) })}
}

type limitedListener struct {
	net.Listener
	open   chan struct{}
	closed <-chan struct{}
	end    func()
}

func (l *limitedListener) Accept() (net.Conn, error) {
	select {
	case l.open <- struct{}{}:
	case <-l.closed:
		return nil, net.ErrClosed
	}
	conn, err := l.Listener.Accept()
	if err != nil {
		<-l.open
		return nil, err
	}
	return &limitedConn{conn, sync.OnceFunc(func() { <-l.open })}, nil
}

func (l *limitedListener) Close() error {
	l.end()
	return l.Listener.Close()
}

type limitedConn struct {
	net.Conn
	release func()
}

func (c *limitedConn) Close() error {
	defer c.release()
	return c.Conn.Close()
}

func (c *limitedConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}
