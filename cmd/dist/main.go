// Dist builds the release archives, and their checksums, into dist/. `make dist` runs it.
//
// Each archive holds a static binary, the manual and the telemetry files. The same
// commit and the same Go give the same bytes.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const out = "dist"

// entry is a file of an archive.
type entry struct {
	name    string
	mode    fs.FileMode
	content []byte
}

func main() {
	if len(os.Args) < 3 {
		fmt.Fprintln(os.Stderr, "usage: dist VERSION OS/ARCH...")
		os.Exit(2)
	}
	if err := release(os.Args[1], os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func release(version string, platforms []string) error {
	shared, err := manual()
	if err = errors.Join(err, os.RemoveAll(out), os.Mkdir(out, 0o750)); err != nil {
		return err
	}
	var checksums strings.Builder
	for _, platform := range platforms {
		system, arch, _ := strings.Cut(platform, "/")
		name, pack, binary := fmt.Sprintf("sentinel_%s_%s_%s.tar.gz", version, system, arch), packTar, entry{name: "sentinel", mode: 0o755}
		if system == "windows" {
			name, pack, binary.name = strings.TrimSuffix(name, "tar.gz")+"zip", packZip, "sentinel.exe"
		}
		var archive bytes.Buffer
		if binary.content, err = build(version, system, arch); err == nil {
			err = pack(&archive, append([]entry{binary}, shared...))
		}
		if err == nil {
			err = publish(name, archive.Bytes())
		}
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		fmt.Fprintf(&checksums, "%x  %s\n", sha256.Sum256(archive.Bytes()), name)
	}
	return publish("checksums.txt", []byte(checksums.String()))
}

func publish(name string, content []byte) error {
	fmt.Println(filepath.Join(out, name))
	return os.WriteFile(filepath.Join(out, name), content, 0o644) //nolint:gosec // it is for everyone
}

func build(version, system, arch string) ([]byte, error) {
	binary := filepath.Join(out, "building")
	defer os.Remove(binary)
	//nolint:gosec // the version is the releaser's own
	cmd := exec.CommandContext(context.Background(), "go", "build", "-trimpath", "-ldflags=-s -w -X main.version="+version, "-o", binary, "./cmd/sentinel")
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch), os.Stderr
	if err := cmd.Run(); err != nil {
		return nil, err
	}
	return os.ReadFile(binary)
}

func manual() (entries []entry, _ error) {
	project := os.DirFS(".")
	for _, root := range []string{"README.md", "docs", "telemetry"} {
		err := fs.WalkDir(project, root, func(name string, found fs.DirEntry, err error) error {
			if err != nil || found.IsDir() || filepath.Ext(name) == ".go" {
				return err
			}
			content, err := fs.ReadFile(project, name)
			entries = append(entries, entry{name, 0o644, content})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// stamp is every file's time, so that an archive does not depend on when it was made.
func stamp() time.Time { return time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC) }

func packTar(to io.Writer, entries []entry) error {
	compressed := gzip.NewWriter(to)
	archive := tar.NewWriter(compressed)
	for _, file := range entries {
		if err := archive.WriteHeader(&tar.Header{Name: file.name, Mode: int64(file.mode), Size: int64(len(file.content)), ModTime: stamp()}); err != nil {
			return err
		}
		if _, err := archive.Write(file.content); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), compressed.Close())
}

func packZip(to io.Writer, entries []entry) error {
	archive := zip.NewWriter(to)
	for _, file := range entries {
		header := &zip.FileHeader{Name: file.name, Method: zip.Deflate, Modified: stamp()}
		header.SetMode(file.mode)
		content, err := archive.CreateHeader(header)
		if err == nil {
			_, err = content.Write(file.content)
		}
		if err != nil {
			return err
		}
	}
	return archive.Close()
}
