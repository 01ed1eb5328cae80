package bundles

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
)

// diskCache is where one bundle's last good archive and highest serial outlive the process.
// The serial has a file of its own, so that losing the archive does not allow a rollback.
type diskCache struct{ archiveFile, serialFile string }

func newDiskCache(storageDir, name string) diskCache {
	stem := filepath.Join(storageDir, "bundles", strings.ToLower(name))
	return diskCache{archiveFile: stem + ".tar.gz", serialFile: stem + ".serial"}
}

// serial returns 0 if none was ever kept.
func (s diskCache) serial() (int64, error) {
	text, err := os.ReadFile(s.serialFile)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	serial, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	if err != nil || serial < 0 {
		return 0, fmt.Errorf("%s does not hold a serial; restore it, or delete it to forget which bundles are too old", s.serialFile)
	}
	return serial, nil
}

// keep writes the archive first, so that a crash between the two writes never leaves an archive older than the serial.
func (s diskCache) keep(b *Bundle) error {
	if err := os.MkdirAll(filepath.Dir(s.archiveFile), 0o700); err != nil {
		return err
	}
	err := writeAtomically(s.archiveFile, b.archive, 0o600)
	if kept, _ := s.serial(); b.Serial > kept { // an unreadable one is replaced
		err = errors.Join(err, writeAtomically(s.serialFile, fmt.Appendln(nil, b.Serial), 0o600))
	}
	return err
}

func writeAtomically(file string, content []byte, mode fs.FileMode) error {
	dir := filepath.Dir(file)
	draft, err := os.CreateTemp(dir, "."+filepath.Base(file)+".*")
	if err != nil {
		return err
	}
	_, err = draft.Write(content)
	if err = errors.Join(err, draft.Chmod(mode), draft.Sync(), draft.Close()); err == nil {
		err = os.Rename(draft.Name(), file)
	}
	if err != nil {
		return errors.Join(err, os.Remove(draft.Name()))
	}
	return syncDir(dir)
}

// syncDir makes a rename durable.
func syncDir(dir string) error {
	if runtime.GOOS == "windows" { // which cannot sync a folder
		return nil
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
