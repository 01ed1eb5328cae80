package harness

import (
	"crypto/rand"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// Project puts files into dir as the kubelet does with a ConfigMap or a Secret:
// each is a link through ..data, which one rename points at a new directory.
func Project(t testing.TB, dir string, files map[string]string) {
	t.Helper()
	version, data := ".."+rand.Text(), filepath.Join(dir, "..data")
	Must(t, os.MkdirAll(filepath.Join(dir, version), fs.ModePerm))
	for name, content := range files {
		Must(t, os.WriteFile(filepath.Join(dir, version, name), []byte(content), 0o644))
	}
	old, _ := os.Readlink(data)
	Must(t, os.Symlink(version, data+"_tmp"))
	Must(t, os.Rename(data+"_tmp", data))
	for name := range files {
		if err := os.Symlink(filepath.Join("..data", name), filepath.Join(dir, name)); !os.IsExist(err) {
			Must(t, err)
		}
	}
	if old != "" {
		Must(t, os.RemoveAll(filepath.Join(dir, old)))
	}
}
