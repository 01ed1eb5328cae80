package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// entry is a file, a directory or a link, as its mode says. A link's content is its target.
type entry struct {
	name    string
	mode    fs.FileMode
	content []byte
	owner   int
}

func file(name string, content []byte) entry { return entry{name: name, mode: 0o644, content: content} }

func directory(name string) entry { return entry{name: name + "/", mode: fs.ModeDir | 0o755} }

func (e entry) writeTo(path string) error {
	switch e.mode.Type() {
	case fs.ModeDir:
		return os.MkdirAll(path, e.mode)
	case fs.ModeSymlink:
		return os.Symlink(string(e.content), path)
	default:
		return os.WriteFile(path, e.content, e.mode)
	}
}

// readFiles reads all that is at or below each root, but for Go source.
func readFiles(roots ...string) (entries []entry, _ error) {
	project := os.DirFS(".")
	for _, root := range roots {
		err := fs.WalkDir(project, root, func(name string, found fs.DirEntry, err error) error {
			// A hidden file, such as Compose's .env or a data directory, may hold the builder's secrets.
			if err != nil || found.IsDir() || filepath.Ext(name) == ".go" || strings.Contains(name, "/.") {
				return err
			}
			content, err := fs.ReadFile(project, name)
			entries = append(entries, file(name, content))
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

func packTar(entries []entry) ([]byte, error) {
	var packed bytes.Buffer
	archive := tar.NewWriter(&packed)
	for _, e := range entries {
		header := &tar.Header{Name: e.name, Mode: int64(e.mode.Perm()), Uid: e.owner, Gid: e.owner, ModTime: stamp()}
		switch e.mode.Type() {
		case fs.ModeDir:
			header.Typeflag = tar.TypeDir
		case fs.ModeSymlink:
			header.Typeflag, header.Linkname = tar.TypeSymlink, string(e.content)
		default:
			header.Size = int64(len(e.content))
		}
		if err := archive.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := archive.Write(e.content[:header.Size]); err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return packed.Bytes(), err
}

func compress(content []byte) ([]byte, error) {
	var packed bytes.Buffer
	compressed := gzip.NewWriter(&packed)
	_, err := compressed.Write(content)
	err = errors.Join(err, compressed.Close())
	return packed.Bytes(), err
}

func packTarGzip(entries []entry) ([]byte, error) {
	archive, err := packTar(entries)
	if err != nil {
		return nil, err
	}
	return compress(archive)
}

func packZip(entries []entry) ([]byte, error) {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for _, e := range entries {
		header := &zip.FileHeader{Name: e.name, Method: zip.Deflate, Modified: stamp()}
		header.SetMode(e.mode)
		content, err := archive.CreateHeader(header)
		if err == nil {
			_, err = content.Write(e.content)
		}
		if err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return packed.Bytes(), err
}
