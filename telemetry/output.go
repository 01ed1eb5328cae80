package telemetry

import (
	"errors"
	"fmt"
	"io"
	"os"
)

// openAuditOutput opens a file for appending, readable by its owner alone, or
// lends out stdout.
func openAuditOutput(name string, stdout io.Writer) (io.WriteCloser, error) {
	if !isFile(name) {
		if stdout == nil {
			stdout = os.Stdout
		}
		return keepOpen{stdout}, nil
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("logging.audit.output: %w", err)
	}
	if endsMidLine(name) {
		if _, err := file.WriteString("\n"); err != nil {
			return nil, errors.Join(fmt.Errorf("logging.audit.output: %w", err), file.Close())
		}
	}
	return file, nil
}

func isFile(output string) bool { return output != "" && output != "stdout" }

func isSameFile(a, b io.Writer) bool {
	stat := func(output io.Writer) (info os.FileInfo) {
		if file, ok := output.(*os.File); ok {
			info, _ = file.Stat() // a nil one is the same as no other
		}
		return info
	}
	return os.SameFile(stat(a), stat(b))
}

// endsMidLine finds the half line that a crash can leave, which would spoil the next one too.
func endsMidLine(name string) bool {
	info, err := os.Stat(name)
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return false
	}
	file, err := os.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	var last [1]byte
	_, err = file.ReadAt(last[:], info.Size()-1)
	return err == nil && last[0] != '\n'
}

type keepOpen struct{ io.Writer }

func (keepOpen) Close() error { return nil }
