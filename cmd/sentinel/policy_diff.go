package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/policy/diff"
)

func newPolicyDiffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diff [FOLDER] AUDIT_LOG...",
		Short: "Show what a policy would have done to recorded calls",
		Long: "Judge the calls of audit logs again, each at its recorded time. A log may be gzipped, and - is standard input.\n" +
			"It exits 1 if any call changes, or might.",
		Example: "  sentinel policy diff --config new.yaml audit.log audit.log.1.gz",
		Args:    cobra.MinimumNArgs(1),
	}
	return policyTool(cmd, func(p *loadedPolicy, logs []string) (toolResult, bool, error) {
		if len(logs) == 0 {
			return nil, false, errors.New("name an audit log after the policy folder")
		}
		d, err := diff.New(p.engine, p.agents)
		if err != nil {
			return nil, false, err
		}
		for _, name := range logs {
			if err := readLog(cmd, d, name); err != nil {
				return nil, false, err
			}
		}
		report := d.Report()
		if report.Total == 0 {
			cmd.PrintErrln("warning: no audit records were found; the gateway writes them to logging.audit.output")
		}
		return report, len(report.Groups) == 0, nil
	})
}

func readLog(cmd *cobra.Command, d *diff.Diff, name string) error {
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
	if err := d.Read(cmd.Context(), log); err != nil {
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
