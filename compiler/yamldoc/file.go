package yamldoc

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const (
	// filePrefix makes a reference name a file, as in ${file:/run/secrets/token}.
	filePrefix = "file:"
	// maxFileBytes is the most that a Kubernetes Secret can hold too.
	maxFileBytes = 1 << 20
)

// NamedFiles lists the files that a document's values name with ${file:PATH}, whether or not they exist.
// A document that cannot be read or parsed names none.
func NamedFiles(file string) (paths []string) {
	src, _ := os.ReadFile(file)
	if text, _ := toText(file, src); !strings.Contains(text, "${"+filePrefix) {
		return nil
	}
	_, _ = parse(file, src, sources{
		lookupEnv: func(string) (string, bool) { return "", true },
		readFile: func(path string) (string, error) {
			paths = append(paths, besideFile(file, path))
			return "", nil
		},
	}, true)
	return paths
}

// besideFile makes a relative path start at the directory of file.
func besideFile(file, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(file), path)
}

// readValue returns a file's text without its last line end. No error quotes the text.
func readValue(path string) (string, error) {
	// Opening a pipe would block, and the file is read again at each reload.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is a directory, a pipe or a device; name a regular file", path)
	}
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) {
		return "", fmt.Errorf("%w; let the user who runs Sentinel read the file", err)
	} else if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return "", err
	}
	if len(content) > maxFileBytes {
		return "", fmt.Errorf("%s is larger than 1MB; name a file that holds only this value", path)
	}
	text, problems := toText(path, content)
	if problems != nil {
		return "", fmt.Errorf("%s is not text; save it as UTF-8, and write a random secret in hex or base64", path)
	}
	return strings.TrimSuffix(text, "\n"), nil
}
