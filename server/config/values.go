package config

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Secret is text that prints, logs and marshals as a mask. string(s) is the value.
type Secret string

const mask = "[redacted]"

// String returns the mask.
func (Secret) String() string { return mask }

// Format writes the mask, whatever the verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, mask) }

// MarshalText returns the mask.
func (Secret) MarshalText() ([]byte, error) { return []byte(mask), nil }

// LogValue returns the mask.
func (Secret) LogValue() slog.Value { return slog.StringValue(mask) }

// ByteSize is a number of bytes, written 4096, 512KiB or 10 MB. Units are powers of 1024.
type ByteSize int64

const (
	kilobyte = 1 << 10
	megabyte = 1 << 20
	gigabyte = 1 << 30
)

// UnmarshalText reads a size of at most 1GB: what is sized here is held in memory.
func (b *ByteSize) UnmarshalText(text []byte) error {
	return parseSize(text, gigabyte, "1GB", (*int64)(b))
}

// DiskSize is a number of bytes that are stored, written like a ByteSize.
type DiskSize int64

// UnmarshalText reads a size of at most 1024GB.
func (d *DiskSize) UnmarshalText(text []byte) error {
	return parseSize(text, 1024*gigabyte, "1024GB", (*int64)(d))
}

func parseSize(text []byte, most float64, mostInWords string, into *int64) error {
	size := strings.ToLower(strings.TrimSpace(string(text)))
	digits := strings.TrimRight(size, "kmgib")
	var unit float64
	switch size[len(digits):] {
	case "", "b":
		unit = 1
	case "k", "kb", "ki", "kib":
		unit = kilobyte
	case "m", "mb", "mi", "mib":
		unit = megabyte
	case "g", "gb", "gi", "gib":
		unit = gigabyte
	}
	digits = strings.TrimSpace(digits)
	number, err := strconv.ParseFloat(digits, 64)
	if err != nil || unit == 0 || strings.Trim(digits, "0123456789.") != "" || unit == 1 && strings.Contains(digits, ".") {
		return errors.New("expected a size, such as 4096, 512KB or 10MB")
	}
	if number*unit > most {
		return errors.New("the size must be at most " + mostInWords)
	}
	*into = int64(number * unit)
	return nil
}

// Networks is a list of CIDR ranges. A bare address is a range of one, and an
// IPv4-mapped one is IPv4.
type Networks []netip.Prefix

// UnmarshalNode reads the list.
func (ns *Networks) UnmarshalNode(node *yamldoc.Node) yamldoc.Problems {
	var networks []network
	problems := node.Decode(&networks)
	*ns = make(Networks, len(networks))
	for i, n := range networks {
		(*ns)[i] = netip.Prefix(n)
	}
	return problems
}

type network netip.Prefix

func (n *network) UnmarshalText(text []byte) error {
	prefix, ok := compiler.ParsePrefix(string(text))
	if !ok {
		return errors.New("expected an IP address or a CIDR range, such as 203.0.113.5 or 10.0.0.0/8")
	}
	*n = network(prefix)
	return nil
}

// IsLoopback reports whether a host name or address, without port or brackets, is this machine's own.
func IsLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.Unmap().IsLoopback()
}
