package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"
)

func readLogs(cmd *cobra.Command, names []string, read func(context.Context, io.Reader) error) error {
	for _, name := range names {
		if err := readLog(cmd, name, read); err != nil {
			return err
		}
	}
	return nil
}

// readLog hands a file to read, or for - the standard input, and shows a terminal how far it is.
func readLog(cmd *cobra.Command, name string, read func(context.Context, io.Reader) error) error {
	log, size := cmd.InOrStdin(), int64(0)
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil {
			size = info.Size()
		}
		log = file
	}
	if isatty.IsTerminal(os.Stderr.Fd()) {
		shown := &progress{Reader: log, name: name, size: size}
		defer shown.show("")
		log = shown
	}
	if err := read(cmd.Context(), log); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// progress keeps one line of the terminal up to date with how much of a log was read.
type progress struct {
	io.Reader
	name       string
	read, size int64 // size is 0 for a pipe
	shownAt    time.Time
	width      int
}

func (p *progress) Read(buffer []byte) (int, error) {
	n, err := p.Reader.Read(buffer)
	p.read += int64(n)
	if time.Since(p.shownAt) > 200*time.Millisecond {
		if p.size > 0 {
			p.show(fmt.Sprintf("%s: %d%%", p.name, min(100, 100*p.read/p.size)))
		} else {
			p.show(fmt.Sprintf("%s: %d MB", p.name, p.read>>20))
		}
	}
	return n, err
}

func (p *progress) show(line string) {
	fmt.Fprintf(os.Stderr, "\r%-*s\r", p.width, line)
	p.shownAt, p.width = time.Now(), len(line)
}
