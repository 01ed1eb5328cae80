package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"time"
)

// wire speaks just enough HTTP/1.1, so that the load and the agent leave the contenders as the limit.
type wire struct {
	net.Conn
	reader      *bufio.Reader
	start, body []byte // the first line and the body of the last message
	chunked     bool   // its body is still to be read
}

func newWire(conn net.Conn) *wire { return &wire{Conn: conn, reader: bufio.NewReader(conn)} }

func dial(address string) (*wire, error) {
	conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", address)
	if err != nil {
		return nil, err
	}
	return newWire(conn), nil
}

// dialWith makes a TLS connection, unless secure is nil.
func dialWith(address string, secure *tls.Config) (*wire, error) {
	w, err := dial(address)
	if err != nil || secure == nil {
		return w, err
	}
	return newWire(tls.Client(w.Conn, secure)), nil
}

// read takes a message, and its body if it has a Content-Length.
func (w *wire) read() error {
	const lengthHeader = "content-length: "
	length := 0
	for first := true; ; first = false {
		line, err := w.reader.ReadSlice('\n')
		switch line = bytes.TrimSpace(line); {
		case err != nil:
			return err
		case first:
			w.start, w.chunked = append(w.start[:0], line...), false
		case bytes.EqualFold(line, []byte("transfer-encoding: chunked")):
			w.chunked = true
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

// readChunk adds one chunk to the body. The last is empty.
func (w *wire) readChunk() error {
	line, err := w.reader.ReadSlice('\n')
	if err != nil {
		return err
	}
	size, err := strconv.ParseUint(string(bytes.TrimSpace(line)), 16, 31)
	if err != nil {
		return err
	}
	start, end := len(w.body), len(w.body)+int(size)
	w.body, w.chunked = slices.Grow(w.body, int(size)+len("\r\n"))[:end], size > 0
	_, err = io.ReadFull(w.reader, w.body[start:end+len("\r\n")])
	return err
}

// call sends a request, and fails unless the answer is a 200 with a result in its body or its first event.
func (w *wire) call(request []byte) error {
	_ = w.SetDeadline(time.Now().Add(ioTimeout))
	if _, err := w.Write(request); err != nil {
		return err
	}
	err := w.read()
	if err == nil && w.chunked {
		err = w.readChunk()
	}
	if err == nil && (!bytes.HasPrefix(w.start, []byte("HTTP/1.1 200")) || !bytes.Contains(w.body, []byte(`"result"`))) {
		return fmt.Errorf("got %s %.300s", w.start, w.body)
	}
	return err
}

// stream is call for a stream that ends, and fails unless all of its events come.
func (w *wire) stream(request []byte) error {
	err := w.call(request)
	for err == nil && w.chunked {
		err = w.readChunk()
	}
	if events := bytes.Count(w.body, []byte(`"result"`)); err == nil && events != streamEvents {
		return fmt.Errorf("got %d of %d events", events, streamEvents)
	}
	return err
}
