package telemetry

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sentinel/sentinel/telemetry/internal/chain"
)

// signing is a key, and a folder for logs.
type signing struct {
	*testing.T
	dir string
}

func newSigning(t *testing.T) signing {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	return signingWith(t, key)
}

func signingWith(t *testing.T, key crypto.Signer) signing {
	s := signing{t, t.TempDir()}
	private, _ := x509.MarshalPKCS8PrivateKey(key)
	public, _ := x509.MarshalPKIXPublicKey(key.Public())
	s.save("key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	s.save("pub", string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public})))
	return s
}

func (s signing) path(name string) string { return filepath.Join(s.dir, name) }

func (s signing) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s signing) save(name, text string) { s.must(os.WriteFile(s.path(name), []byte(text), 0o600)) }

func (s signing) load(name string) string {
	text, err := os.ReadFile(s.path(name))
	s.must(err)
	return string(text)
}

func (s signing) start(opts Options) *Recorder {
	r := &Recorder{}
	opts.AuditKeyFile, opts.Log = s.path("key"), slog.New(slog.DiscardHandler)
	s.must(r.startAudit(opts))
	synctest.Wait()
	return r
}

func (s signing) startOnFile() *Recorder { return s.start(Options{AuditOutput: s.path("log")}) }

func (s signing) write(r *Recorder, names ...string) {
	for _, name := range names {
		r.audit.write(fmt.Appendf(nil, `{"timestamp":"t","msg":"audit","attributes":{"who":%q}}`+"\n", name))
	}
	time.Sleep(10 * batchPause)
}

func (s signing) stop(r *Recorder) { mustClose(s.T, r.audit) }

// crash leaves the files as they are now.
func (s signing) crash(r *Recorder) {
	saved := s.TempDir()
	s.must(os.CopyFS(saved, os.DirFS(s.dir)))
	s.stop(r)
	s.must(os.RemoveAll(s.dir))
	s.must(os.CopyFS(s.dir, os.DirFS(saved)))
}

func (s signing) rotate(r *Recorder, name string) {
	s.must(os.Rename(s.path("log"), s.path(name)))
	r.ReopenAudit()
	time.Sleep(10 * batchPause)
}

func (s signing) verify(partial bool, logs ...string) *chain.Report {
	v, err := NewAuditVerifier([]string{s.path("pub")})
	s.must(err)
	for i, log := range logs {
		s.must(v.Read(fmt.Sprint("log", i+1), func(visit func([]byte) error) error {
			for line := range bytes.Lines([]byte(log)) {
				s.must(visit(line))
			}
			return nil
		}))
	}
	return v.Report(partial)
}

func (s signing) want(text string, logs ...string) {
	s.Helper()
	if got := s.verify(false, logs...).String(); !strings.Contains(got, text) {
		s.Errorf("want %q, got\n%s\nfor\n%s", text, got, strings.Join(logs, "--\n"))
	}
}

// relink is what a forger without the key can do: number the lines anew, and mend every hash.
func relink(log string) string {
	end := regexp.MustCompile(`"run":"(\w+)","seq":\d+,"prev":"\w+"`)
	var out strings.Builder
	seqs, hashes := map[string]int{}, map[string][32]byte{}
	for line := range strings.Lines(log) {
		if parts := end.FindStringSubmatch(line); parts != nil {
			run := parts[1]
			seqs[run]++
			line = strings.Replace(line, parts[0], fmt.Sprintf(`"run":%q,"seq":%d,"prev":"%x"`, run, seqs[run], hashes[run]), 1)
			hashes[run] = sha256.Sum256([]byte(strings.TrimSpace(line)))
		}
		out.WriteString(line)
	}
	return out.String()
}

func without(log, text string) string {
	return strings.Join(slices.DeleteFunc(slices.Collect(strings.Lines(log)), func(line string) bool { return strings.Contains(line, text) }), "")
}

func TestEveryChangeToASignedLogIsFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSigning(t)
		first := s.startOnFile()
		s.write(first, "ann", "bob")
		command := s.startOnFile()
		s.write(command, "operator")
		s.write(first, "cy")
		s.stop(command)
		s.stop(first)
		second := s.startOnFile()
		s.write(second, "di")
		s.stop(second)
		log := s.load("log")
		s.want("OK (records: 5, signed: 5, unsigned: 0, runs: 3)", log)
		s.want("other lines: 1", regexp.MustCompile(`(?m)^(.+)$`).ReplaceAllString(log, "pod | $1\r")+`{"msg":"listening"}`)

		lines := slices.Collect(strings.Lines(log))
		for i := range len(lines) - 1 {
			edited, swapped := slices.Clone(lines), slices.Clone(lines)
			edited[i] = strings.Replace(edited[i], `"timestamp"`, `"timestamp" `, 1)
			changes := [][]string{edited, slices.Delete(slices.Clone(lines), i, i+1), slices.Insert(slices.Clone(lines), i, lines[i]), lines[i+1:]}
			run := regexp.MustCompile(`"chain":\{"run":"\w+"`)
			if swapped[i], swapped[i+1] = lines[i+1], lines[i]; run.FindString(lines[i]) == run.FindString(lines[i+1]) {
				changes = append(changes, swapped)
			}
			for k, changed := range changes {
				forged := strings.Join(changed, "")
				if s.verify(false, forged).OK || relink(forged) != log && s.verify(false, relink(forged)).OK {
					t.Errorf("change %d at line %d passes", k, i+1)
				}
			}
		}
		s.want("log1:3: this line was edited", strings.Replace(log, "bob", "eve", 1))
		s.want("in no chain", log+`{"MSG":"\u0061udit"} and more`)
		s.want("which is missing", without(log, `"chain":{"run":"`+regexp.MustCompile(`operator.*"run":"(\w+)"`).FindStringSubmatch(log)[1]))
		s.want("there twice", log, log)
		s.want("has not signed a stop", strings.Join(lines[:len(lines)-1], ""))
		s.want("signed: 5, unsigned: 1", `{"msg":"audit","attributes":{}}`+"\n"+log)
		newSigning(t).want("no given key made any of the 6 signatures", log)
	})
}

func TestSignaturesComeByTimeAndByCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSigning(t)
		r := s.startOnFile()
		defer s.stop(r)
		s.write(r, "ann")
		s.want("signed: 0, unsigned: 1", s.load("log"))
		time.Sleep(5 * time.Second)
		s.want("signed: 1, unsigned: 0", s.load("log"))
		s.write(r, make([]string, 1500)...)
		s.want("signed: 1001, unsigned: 500", s.load("log"))
		s.want("signatures were removed", relink(without(s.load("log"), `"interval"`)))
		time.Sleep(130 * time.Second)
		if n := strings.Count(s.load("log"), `"interval"`); n != 5 {
			t.Errorf("%d signatures, want three for lines and two while idle", n)
		}
	})
}

func TestRotatedFilesAreJoinedInAnyOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSigning(t)
		r := s.startOnFile()
		s.write(r, "ann")
		r.ReopenAudit() // a reload, with nothing rotated
		s.write(r, "amy")
		s.rotate(r, "1")
		s.write(r, "bob")
		s.rotate(r, "2")
		s.write(r, "cy")
		s.stop(r)
		for _, name := range []string{"3", "4"} { // rotated while nothing runs
			s.must(os.Rename(s.path("log"), s.path(name)))
			r = s.startOnFile()
			s.write(r, "di")
			s.stop(r)
		}
		a, b, c, d, e := s.load("1"), s.load("2"), s.load("3"), s.load("4"), s.load("log")
		s.want("OK (records: 6, signed: 6", e, c, a, d, b)
		s.want("began in an earlier log", b, c)
		s.want("goes on in a later log", a, b)
		s.want("OK", e)
		s.want("are missing between log1:4 and here: 3", a, c)
		s.want("which is missing", a, b, c, e)
		_, headless, _ := strings.Cut(b, "\n")
		s.want("the start of the file was cut off", headless, c)
		if !s.verify(true, headless, c).OK || strings.Count(a, signatureMsgText) != 2 {
			t.Errorf("an excerpt does not pass as one, or a reload was signed as a rotation:\n%s", a)
		}
	})
}

const signatureMsgText = `"msg":"audit_signature"`

func TestEditsCannotPassForACrash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSigning(t)
		r := s.startOnFile()
		s.write(r, "ann")
		time.Sleep(5 * time.Second)
		s.write(r, "bob", "cy")
		s.crash(r)
		s.save("log", s.load("log")+`{"timestamp":"t","msg":"audit","attributes":{"wh`)
		time.Sleep(time.Hour)
		r = s.startOnFile()
		s.write(r, "di")
		s.stop(r)
		log := s.load("log")
		s.want("OK (records: 4, signed: 2, unsigned: 2", log)
		s.want("half a line", log)
		s.want("are not those that the signature", relink(strings.Replace(log, "bob", "eve", 1)))
		s.want("saw its line 5", without(log, "cy"))
		s.want("FAILED", relink(strings.Replace(without(log, `"interval"`), "ann", "eve", 1)))
		if s.verify(false, log).Whole() {
			t.Error("a crash counts as whole")
		}
	})
}

func TestRunsOnStandardOutput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSigning(t)
		run := func(runsDir string) string {
			var out sink
			r := s.start(Options{Stdout: &out, AuditRunsDir: runsDir})
			s.write(r, "ann", "bob")
			s.stop(r)
			return out.String()
		}
		a, b, c := run(s.path("runs")), run(s.path("runs")), run(s.path("runs"))
		s.want("OK (records: 6, signed: 6", a+b+c)
		s.want("which is missing", a+c)
		s.want("saw its line 4", without(a, `"stop"`)+b)

		replica := run("")
		s.want("OK (records: 4, signed: 4", replica+c)
		time.Sleep(time.Hour)
		s.want("it crashed, or its end was removed", without(replica, `"stop"`)+run(""))
	})
}

func TestLostLinesAreSignedForAndLeaveNoGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSigning(t)
		signer, err := newSigner(Options{AuditKeyFile: s.path("key")})
		s.must(err)
		d := &disk{}
		r := &Recorder{audit: newAuditLog(keepOpen{d}, signer, slog.New(slog.DiscardHandler))}
		s.write(r, "lost with the first signature")
		d.room.Store(1 << 20)
		s.write(r, "ann")
		d.room.Store(10)
		s.write(r, "torn and finished", "lost")
		s.write(r, "lost")
		d.room.Store(1 << 20)
		s.write(r, "bob")
		d.room.Store(10)
		s.write(r, "torn for good")
		var next sink
		r.audit.reopen(func() (io.WriteCloser, error) { return keepOpen{&next}, nil })
		s.write(r, "cy")
		s.stop(r)
		s.want("could not write some lines: 4\nOK (records: 4, signed: 4", d.String(), next.String())
	})
}

func TestKindsOfAuditKey(t *testing.T) {
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	p384, _ := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	long, _ := rsa.GenerateKey(rand.Reader, 2048)
	for _, key := range []crypto.Signer{edwards, p384, long} {
		synctest.Test(t, func(t *testing.T) {
			s := signingWith(t, key)
			s.stop(s.startOnFile())
			s.want("OK", s.load("log"))
		})
	}
	short, _ := rsa.GenerateKey(rand.Reader, 1024)
	s := signingWith(t, short)
	for file, want := range map[string]string{"key": "at least 2048 bits", "pub": "no private key", "none": "cannot be read"} {
		if err := CheckAuditKey(s.path(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", file, err)
		}
	}
}
