package grpc

import (
	"encoding/binary"
	"errors"
	"io"

	"google.golang.org/protobuf/proto"
)

// prefixSize is a flag for compression, and the length of the message.
const prefixSize = 5

// ErrCompressed reports a message that is compressed, which the gateway never offers.
var ErrCompressed = errors.New("the message is compressed")

// ReadPrefix reads the start of a frame, and returns the length of its message. Between two frames the end is io.EOF.
func ReadPrefix(source io.Reader) (int64, error) {
	var prefix [prefixSize]byte
	if _, err := io.ReadFull(source, prefix[:]); err != nil {
		return 0, err
	}
	if prefix[0] != 0 {
		return 0, ErrCompressed
	}
	return int64(binary.BigEndian.Uint32(prefix[1:])), nil
}

func frameOf(message proto.Message) ([]byte, error) {
	size := proto.Size(message)
	frame := make([]byte, prefixSize, prefixSize+size)
	binary.BigEndian.PutUint32(frame[1:], uint32(size)) //nolint:gosec // what it was made from is bounded far below that
	return proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(frame, message)
}
