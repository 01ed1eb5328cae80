package e2e

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// denyTag is a rule list that denies the calls that carry tag.
func denyTag(tag string) string {
	return fmt.Sprintf("policies:\n  - {name: no-%s, effect: deny, conditions: {header: {X-Tag: [%[1]s]}}}\n", tag)
}

func sendTagged(g *h.Gateway, tag string) *h.Response {
	return g.Post(echo, h.Send("hi"), "X-Tag: "+tag)
}

func awaitTag(t *testing.T, g *h.Gateway, tag string, status int) {
	t.Helper()
	h.Eventually(t, fmt.Sprintf("a call tagged %s gets %d", tag, status), func() bool { return sendTagged(g, tag).Status == status })
}

// keepSending calls for a while, and expects status each time.
func keepSending(t *testing.T, g *h.Gateway, tag string, status int, while time.Duration) {
	t.Helper()
	for start := time.Now(); time.Since(start) < while; time.Sleep(20 * time.Millisecond) {
		sendTagged(g, tag).Want(t, status)
	}
}

// awaitLog waits for an operational log line with msg that holds text.
func awaitLog(g *h.Gateway, msg, text string) {
	g.Await(`"msg":"` + msg + `".*` + regexp.QuoteMeta(text))
}

// publisher is a security team's folder, with the key pair team.key and team.pub.
type publisher struct {
	t   *testing.T
	dir string
}

func newPublisher(t *testing.T) *publisher {
	t.Helper()
	p := &publisher{t, t.TempDir()}
	p.run("bundle", "keygen", "--out", "team").Want(t, 0, "team.key", "team.pub")
	return p
}

func (p *publisher) path(name string) string { return filepath.Join(p.dir, name) }

func (p *publisher) run(args ...string) h.Result { return h.Run(p.t, p.dir, args...) }

func (p *publisher) opa(args ...string) h.Result {
	cmd := exec.CommandContext(p.t.Context(), filepath.Join(h.Root(), "bin", "opa"), args...)
	cmd.Dir = p.dir
	return h.RunCommand(p.t, cmd)
}

func (p *publisher) read(name string) []byte {
	content, err := os.ReadFile(p.path(name))
	h.Must(p.t, err)
	return content
}

// folder writes files, given as names and contents in turn, into the folder named revision.
func (p *publisher) folder(revision string, files ...string) string {
	for i := 0; i < len(files); i += 2 {
		h.WriteFile(p.t, p.path(revision), files[i], files[i+1])
	}
	return revision
}

// build makes revision.tar.gz, which denies the tag that is named like the revision.
func (p *publisher) build(revision string, more ...string) []byte {
	p.t.Helper()
	p.folder(revision, append(more, "rules.yaml", denyTag(revision))...)
	p.run("bundle", "build", revision, "--key", "team.key", "--revision", revision, "-o", revision+".tar.gz").Want(p.t, 0, revision)
	return p.read(revision + ".tar.gz")
}

// buildWithOPA signs a folder with stock opa. Later flags override the team's key.
func (p *publisher) buildWithOPA(folder string, flags ...string) []byte {
	p.t.Helper()
	p.opa(append([]string{
		"build", "-b", folder, "--revision", filepath.Base(folder), "-o", "opa.tar.gz", "--signing-key", "team.key", "--signing-alg", "ES256",
	}, flags...)...).Want(p.t, 0)
	return p.read("opa.tar.gz")
}

// regoDenying is a module that denies the calls for which condition holds.
func regoDenying(condition string) string {
	return "package sentinel.custom\n\ndeny contains \"said the bundle\" if " + condition + "\n"
}

// bundleServer is a web server with one file, and ETags.
type bundleServer struct {
	*httptest.Server

	mu        sync.Mutex
	archive   []byte // nil answers 500
	etag      string
	unchanged int // how many 304s it has sent
	last      *http.Request
}

func newBundleServer(t *testing.T, archive []byte) *bundleServer {
	s := &bundleServer{}
	s.serve(archive)
	s.Server = h.NewUnstartedServer(t, s)
	s.Start()
	return s
}

func (s *bundleServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last = r
	switch {
	case s.archive == nil:
		w.WriteHeader(http.StatusInternalServerError)
	case r.Header.Get("If-None-Match") == s.etag:
		s.unchanged++
		w.WriteHeader(http.StatusNotModified) // as some servers do, without the ETag
	default:
		w.Header().Set("ETag", s.etag)
		w.Header().Set("Content-Length", strconv.Itoa(len(s.archive)))
		_, _ = w.Write(s.archive)
	}
}

func (s *bundleServer) serve(archive []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.archive, s.etag = archive, `"`+rand.Text()+`"`
}

func (s *bundleServer) await304s(t *testing.T, n int) {
	t.Helper()
	count := func() int {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.unchanged
	}
	want := count() + n
	h.Eventually(t, "the gateway is told that nothing has changed", func() bool { return count() >= want })
}

// entry is an item of the bundles list that trusts keys.
func (s *bundleServer) entry(name, keys string) string {
	return fmt.Sprintf("  - {name: %s, url: '%s/b.tar.gz', public_keys: [%s], poll_interval: 100ms}\n", name, s.URL, keys)
}

// repack returns archive with its files as edit leaves them.
func repack(t *testing.T, archive []byte, edit func(files map[string]string)) []byte {
	t.Helper()
	decompressor, err := gzip.NewReader(bytes.NewReader(archive))
	h.Must(t, err)
	files, reader := map[string]string{}, tar.NewReader(decompressor)
	for header, err := reader.Next(); !errors.Is(err, io.EOF); header, err = reader.Next() {
		h.Must(t, err)
		content, err := io.ReadAll(reader)
		h.Must(t, err)
		files[header.Name] = string(content)
	}
	edit(files)
	return tarball(t, func(writer *tar.Writer) {
		for name, content := range files {
			h.Must(t, writer.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(content))}))
			_, err := io.WriteString(writer, content)
			h.Must(t, err)
		}
		h.Must(t, writer.Close())
	})
}

func tarball(t *testing.T, fill func(*tar.Writer)) []byte {
	t.Helper()
	var archive bytes.Buffer
	compressor := gzip.NewWriter(&archive)
	fill(tar.NewWriter(compressor))
	h.Must(t, compressor.Close())
	return archive.Bytes()
}
