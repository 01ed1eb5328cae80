package inflight

import (
	"bytes"
	"context"
	"errors"
	"io"
)

const (
	firstChunk = 2 << 10
	maxChunk   = 1 << 20
)

// ErrTooLarge reports a body that goes on past its limit.
var ErrTooLarge = errors.New("the body is too large")

// Body is one that is to be read whole.
type Body struct {
	Source io.Reader
	// Length is the announced one, or -1. Source must hold it to that, as net/http does.
	Length int64
	Limit  int64
	// Copies is how many times its size is reserved: 1, or more for what will be made of it.
	Copies int64
}

// ReadAll reads a body into reserved memory. With an error it returns what it has read, in pieces.
func (r *Reservation) ReadAll(ctx context.Context, body Body) (whole []byte, partial [][]byte, err error) {
	if body.Length > body.Limit {
		return nil, nil, ErrTooLarge
	}
	if body.Length >= 0 {
		return r.readAnnounced(ctx, body)
	}
	var read, room int64
	for ended := false; !ended; {
		size := min(max(read, firstChunk), maxChunk, body.Limit+1-read)
		if err := r.Reserve(ctx, size*body.Copies); err != nil {
			return nil, partial, err
		}
		chunk, err := fill(body.Source, make([]byte, size))
		partial, read, room = append(partial, chunk), read+int64(len(chunk)), room+size
		if ended = errors.Is(err, io.EOF); read > body.Limit {
			return nil, partial, ErrTooLarge
		} else if err != nil && !ended {
			return nil, partial, err
		}
	}
	if len(partial) == 1 {
		return partial[0], nil, nil
	}
	defer r.ShrinkTo(r.bytes - (room-read)*body.Copies)
	if body.Copies == 1 { // or there is room for the joined copy already
		if err := r.Borrow(ctx, read); err != nil {
			return nil, partial, err
		}
	}
	return bytes.Join(partial, nil), nil, nil
}

// readAnnounced reserves a large body at once, so that two cannot each hold half and wait for the rest.
// It does so only when the first part has come, or announcing a body would be enough to hold memory.
func (r *Reservation) readAnnounced(ctx context.Context, body Body) ([]byte, [][]byte, error) {
	var whole []byte
	for _, size := range [...]int64{min(body.Length, smallCall/2), body.Length} {
		have := int64(len(whole))
		if size == have {
			continue
		}
		if err := r.Reserve(ctx, (size-have)*body.Copies); err != nil {
			return nil, [][]byte{whole}, err
		}
		whole = append(make([]byte, 0, size), whole...)
		more, err := fill(body.Source, whole[have:size])
		if whole = whole[:len(whole)+len(more)]; int64(len(whole)) < size {
			if errors.Is(err, io.EOF) {
				err = io.ErrUnexpectedEOF
			}
			return nil, [][]byte{whole}, err
		}
	}
	// Only a read that finds the end lets net/http reuse the connection, and notice that a caller has left.
	if _, err := body.Source.Read(make([]byte, 1)); err != nil && !errors.Is(err, io.EOF) {
		return nil, [][]byte{whole}, err
	}
	return whole, nil, nil
}

// fill is io.ReadFull, except that io.EOF always means a clean end.
func fill(source io.Reader, buffer []byte) ([]byte, error) {
	n, err := 0, error(nil)
	for n < len(buffer) && err == nil {
		var more int
		more, err = source.Read(buffer[n:])
		n += more
	}
	return buffer[:n], err
}
