package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
	"time"
)

// wire speaks just enough HTTP/1.1, so that the load and the agent leave the contenders as the limit.
type wire struct {
	net.Conn
	reader      *bufio.Reader
	start, body []byte // the first line and the body of the last message
}

func newWire(conn net.Conn) *wire { return &wire{Conn: conn, reader: bufio.NewReader(conn)} }

func dial(address string) (*wire, error) {
	conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", address)
	if err != nil {
		return nil, err
	}
	return newWire(conn), nil
}

// read takes a message. One with no Content-Length has no body.
func (w *wire) read() error {
	const lengthHeader = "content-length: "
	length := 0
	for first := true; ; first = false {
		line, err := w.reader.ReadSlice('\n')
		switch line = bytes.TrimSpace(line); {
		case err != nil:
			return err
		case first:
			w.start = append(w.start[:0], line...)
		case len(line) == 0:
			if cap(w.body) < length {
				w.body = make([]byte, length)
			}
			w.body = w.body[:length]
			_, err = io.ReadFull(w.reader, w.body)
			return err
		case len(line) > len(lengthHeader) && bytes.EqualFold(line[:len(lengthHeader)], []byte(lengthHeader)):
			length, _ = strconv.Atoi(string(line[len(lengthHeader):]))
		}
	}
}

// call sends a request, and fails unless the answer is a 200 with a result in its body or its first event.
func (w *wire) call(request []byte) error {
	_ = w.SetDeadline(time.Now().Add(ioTimeout))
	if _, err := w.Write(request); err != nil {
		return err
	}
	if err := w.read(); err != nil {
		return err
	}
	if len(w.body) == 0 { // a stream, whose first chunk has its size on one line and the event on the next
		_, _ = w.reader.ReadSlice('\n')
		w.body, _ = w.reader.ReadBytes('\n')
	}
	if !bytes.HasPrefix(w.start, []byte("HTTP/1.1 200")) || !bytes.Contains(w.body, []byte(`"result"`)) {
		return fmt.Errorf("got %s %.300s", w.start, w.body)
	}
	return nil
}
