package chain

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"
)

const (
	// tailBytes of a file are searched for the runs that wrote last.
	tailBytes = 1 << 20
	// maxFollowed bounds the runs that one signature names from each source.
	maxFollowed = 8
)

// lastLines finds the last line of each run that wrote near the end of a file.
func lastLines(name string) (found []reference) {
	info, err := os.Stat(name)
	if err != nil || !info.Mode().IsRegular() { // opening a pipe would wait
		return nil
	}
	file, err := os.Open(name)
	if err != nil {
		return nil
	}
	defer file.Close()
	from := max(0, info.Size()-tailBytes)
	tail, _ := io.ReadAll(io.NewSectionReader(file, from, tailBytes)) // what cannot be read is not named
	lines := bytes.Split(tail, []byte("\n"))
	if from > 0 {
		lines = lines[1:]
	}
	for _, line := range slices.Backward(lines) {
		_, l, ok := cutLink(line)
		if ok && len(found) < maxFollowed && !slices.ContainsFunc(found, func(r reference) bool { return r.Run == l.run }) {
			found = append(found, reference{Run: l.run, Seq: l.seq, Hash: hex.EncodeToString(hashOf(line))})
		}
	}
	return found
}

// mark is a run's last signature. It is kept as the name of an empty file, which cannot be half written.
type mark struct {
	log string
	reference
}

func (m mark) name() string {
	return fmt.Sprintf("%s-%s-%d-%s-%d", m.log, m.Run, m.Seq, m.Hash, m.Time.UnixMicro())
}

var markPattern = regexp.MustCompile(`^([0-9a-f]{16})-([0-9a-f]{16})-([1-9]\d{0,17})-([0-9a-f]{64})-([1-9]\d{0,16})$`)

// marks is a folder through which runs learn of each other, when the log is a pipe or has been rotated.
type marks struct {
	dir string
	own string // the name of this run's
}

// others lists the marks that no signature has named yet.
func (m *marks) others() (found []mark) {
	entries, _ := os.ReadDir(m.dir) // there is none before the first run
	for _, entry := range entries {
		parts := markPattern.FindStringSubmatch(entry.Name())
		if parts == nil || entry.Name() == m.own || len(found) == maxFollowed {
			continue
		}
		seq, _ := strconv.ParseUint(parts[3], 10, 64) // the pattern has checked both
		micros, _ := strconv.ParseInt(parts[5], 10, 64)
		found = append(found, mark{parts[1], reference{parts[2], seq, parts[4], time.UnixMicro(micros).UTC()}})
	}
	return found
}

// leave puts a mark in the place of this run's earlier one, and of those that it has named.
func (m *marks) leave(own mark, followed []mark) error {
	if m.dir == "" || own.name() == m.own {
		return nil
	}
	if err := os.MkdirAll(m.dir, 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(m.dir, own.name()), nil, 0o600); err != nil {
		return err
	}
	// Another run may have removed any of these, and one that stays is only named again.
	if m.own != "" {
		_ = os.Remove(filepath.Join(m.dir, m.own))
	}
	for _, other := range followed {
		_ = os.Remove(filepath.Join(m.dir, other.name()))
	}
	m.own = own.name()
	return nil
}
