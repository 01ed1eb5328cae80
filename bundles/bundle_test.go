package bundles

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/bundle"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want %q", err, text)
	}
}

// newKey returns a private key, and the file of its public one.
func newKey(t *testing.T) (*PrivateKey, string) {
	t.Helper()
	private, public, err := GenerateKey()
	stem := filepath.Join(t.TempDir(), "k")
	if err := errors.Join(err, os.WriteFile(stem+".key", private, 0o600), os.WriteFile(stem+".pub", public, 0o600)); err != nil {
		t.Fatal(err)
	}
	return must(ReadPrivateKey(stem + ".key")), stem + ".pub"
}

func verifyFiles(files map[string][]byte, key *PrivateKey) (*Bundle, error) {
	return Verify(must(pack(files)), []*PublicKey{key.public})
}

func signed(files map[string][]byte, key *PrivateKey) map[string][]byte {
	files[signaturesFile] = must(sign(files, key))
	return files
}

func TestWeakSignaturesAreRefused(t *testing.T) {
	key, _ := newKey(t)
	content, encode := []byte("package a"), base64.RawURLEncoding.EncodeToString
	weak := []bundle.FileInfo{bundle.NewFile("a.rego", fmt.Sprintf("%x", sha1.Sum(content)), "SHA-1")}
	for reason, token := range map[string]string{
		"weak or unknown digest": must(bundle.GenerateSignedToken(weak, bundle.NewSigningConfig(key.pem, "ES256", ""), keyID)),
		"not by a trusted key":   encode([]byte(`{"alg":"none"}`)) + "." + encode([]byte(`{"files":[]}`)) + ".",
	} {
		signatures := must(json.Marshal(bundle.SignaturesConfig{Signatures: []string{token}}))
		_, err := verifyFiles(map[string][]byte{"a.rego": content, signaturesFile: signatures}, key)
		wantError(t, err, reason)
	}
	_, err := newPrivateKey(must(rsa.GenerateKey(rand.Reader, 1024)))
	wantError(t, err, "at least 2048 bits")
}

func TestOnlyTheSignedValueOfDataIsRead(t *testing.T) {
	key, _ := newKey(t)
	files := signed(map[string][]byte{manifestFile: []byte(`{"metadata":{}}`), "data.json": []byte(`{"a":{"b":1}}`)}, key)
	// Each hashes as before, since the last of two keys wins there.
	files[manifestFile] = []byte(`{"metadata":{"sentinel_serial":99},"metadata":{}}`)
	files["data.json"] = []byte(`{"a":{"admin":true},"a":{"b":1}}`)
	if b := must(verifyFiles(files, key)); b.Serial != 0 || string(b.Files["data.json"]) != `{"a":{"b":1}}` {
		t.Errorf("serial %d, data %s", b.Serial, b.Files["data.json"])
	}
}

func TestYAMLDataKeepsItsMeaning(t *testing.T) {
	key, _ := newKey(t)
	b := must(Build(map[string][]byte{
		"a/data.yaml": []byte("countries: [no, se]\nid: 9007199254740993"), "b/data.yml": []byte("x: 1"), "b/data.json": []byte(`{"y":2}`),
	}, "r", time.Now(), key))
	const want = `map[a/data.json:{"countries":["no","se"],"id":9007199254740993} b/data.json:{"y":2} b/data.yml:{"x":1}]`
	if got := fmt.Sprintf("%s", b.Files); got != want {
		t.Errorf("got %s", got)
	}
}

func TestSignedButUnusableBundlesAreRefused(t *testing.T) {
	key, _ := newKey(t)
	for reason, files := range map[string]map[string][]byte{
		"cannot run":      {"policy.wasm": {}},
		"printable text":  {manifestFile: []byte(`{"revision":"a\nb"}`)},
		"sentinel_serial": {manifestFile: []byte(`{"metadata":{"sentinel_serial":"new"}}`)},
		"negative":        {manifestFile: []byte(`{"metadata":{"sentinel_serial":-1}}`)},
	} {
		_, err := verifyFiles(signed(files, key), key)
		wantError(t, err, reason)
	}
}

func TestNamesStayInsideTheBundle(t *testing.T) {
	key, _ := newKey(t)
	if b := must(verifyFiles(signed(map[string][]byte{"../../up/a.rego": []byte("package a")}, key), key)); b.Files["up/a.rego"] == nil {
		t.Errorf("got %s", b.Files)
	}
}

func gzipped(content []byte) []byte {
	var out bytes.Buffer
	compressor := gzip.NewWriter(&out)
	must(compressor.Write(content))
	must(0, compressor.Close())
	return out.Bytes()
}

func tarHeader(header *tar.Header) []byte {
	var out bytes.Buffer
	must(0, tar.NewWriter(&out).WriteHeader(header))
	return out.Bytes()
}

func TestLinksAreRefused(t *testing.T) {
	_, err := Verify(gzipped(tarHeader(&tar.Header{Name: "a.rego", Typeflag: tar.TypeSymlink, Linkname: "b.rego"})), nil)
	wantError(t, err, "not a plain file")
}

func TestHeadersCountTowardsTheUnpackedSize(t *testing.T) {
	folder := tarHeader(&tar.Header{Name: "d", Typeflag: tar.TypeDir, PAXRecords: map[string]string{"comment": strings.Repeat("x", 10_000)}})
	if err := walkCapped(bytes.NewReader(bytes.Repeat(folder, 11)), 100_000, nil); !errors.Is(err, errUnpackedSize) {
		t.Errorf("got %v", err)
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestDownloadStopsAtTheLimit(t *testing.T) {
	body := &io.LimitedReader{R: endless{}, N: 2 * maxArchiveBytes}
	if _, err := readCapped(body); !errors.Is(err, errArchiveSize) || body.N != maxArchiveBytes-1 {
		t.Errorf("got %v with %d bytes left", err, body.N)
	}
}
