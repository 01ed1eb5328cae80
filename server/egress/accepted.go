package egress

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"sync"
	"time"
)

// acceptedConn finds out whether a server has accepted the client's certificate. In TLS 1.3 the server says so
// only after the handshake, and the HTTP/2 client would lose the alert among its other errors.
type acceptedConn struct {
	*tls.Conn
	reader *bufio.Reader
	// accepted waits for the server's first byte.
	accepted func() error
}

func newAcceptedConn(secure *tls.Conn) *acceptedConn {
	const smallest = 16 // larger reads pass the buffer by
	c := &acceptedConn{Conn: secure, reader: bufio.NewReaderSize(secure, smallest)}
	c.accepted = sync.OnceValue(func() error {
		defer time.AfterFunc(dialTimeout, func() { _ = secure.NetConn().Close() }).Stop()
		_, err := c.reader.Peek(1)
		return err
	})
	return c
}

func (c *acceptedConn) Read(p []byte) (int, error) {
	if err := c.accepted(); err != nil {
		return 0, err
	}
	return c.reader.Read(p)
}

func (c *acceptedConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if err != nil {
		return n, cmp.Or(c.accepted(), err)
	}
	return n, nil
}
