package credential

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"time"
)

// rewriteTime is how long the last token serves while its file is missing or empty, as it is in the middle of a change.
const rewriteTime = 2 * time.Second

// tokenFile is read for each call. Neither its time nor its size is sure to show a change.
type tokenFile struct {
	path string

	mu       sync.Mutex
	last     *token
	badSince time.Time
}

func (f *tokenFile) read() (*token, error) {
	value, err := readToken(f.path)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err == nil {
		f.last, f.badSince = &token{value: value}, time.Time{}
		return f.last, nil
	}
	if f.badSince.IsZero() {
		f.badSince = time.Now()
	}
	if f.last != nil && time.Since(f.badSince) < rewriteTime {
		return f.last, nil
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok { // people sometimes paste the token for its path
		err = failure.Err
	}
	return nil, failed(fmt.Errorf("auth.token_file cannot be used: %w", err))
}

func readToken(path string) (string, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() { // a pipe would never open
		return "", errors.New("it is not a regular file")
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, 2*maxTokenBytes))
	if err != nil {
		return "", err
	}
	value := strings.TrimSpace(strings.TrimPrefix(string(content), "\xef\xbb\xbf"))
	if !fitsHeader(value) {
		return "", fmt.Errorf("it must hold only the token, without 'Bearer', in at most %d ASCII characters", maxTokenBytes)
	}
	return value, nil
}
