package bundles

import (
	"archive/tar"
	"strings"
	"testing"
	"time"
)

func TestTheBoundsOfNamesAndSignatures(t *testing.T) {
	key, _ := newKey(t)
	for _, c := range []struct {
		name  string
		size  int
		cause string
	}{{strings.Repeat("a", maxNameBytes+1), 0, "too long"}, {signaturesFile, maxSignaturesBytes + 1, "16777216 bytes"}} {
		archive := append(tarHeader(&tar.Header{Name: c.name, Size: int64(c.size)}), make([]byte, c.size+2048)...)
		_, err := Verify(gzipped(archive), nil)
		wantError(t, err, c.cause)
	}
	must(Build(map[string][]byte{}, strings.Repeat("r", maxRevisionBytes), time.Now(), key))
	_, err := Build(map[string][]byte{}, strings.Repeat("r", maxRevisionBytes+1), time.Now(), key)
	wantError(t, err, "at most 128 bytes")
}
