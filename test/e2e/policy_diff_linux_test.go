package e2e

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	h "github.com/sentinel/sentinel/test/harness"
)

// newTerminal returns a new pseudo-terminal, and the end from which what it shows is read.
func newTerminal(t *testing.T) (terminal, screen *os.File) {
	t.Helper()
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	h.Must(t, err)
	t.Cleanup(func() { _ = screen.Close() })
	h.Must(t, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(screen.Fd()), unix.TIOCGPTN)
	h.Must(t, err)
	terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	h.Must(t, err)
	return terminal, screen
}

func TestDiffShowsProgressOnATerminalAndErasesIt(t *testing.T) {
	t.Parallel()
	const record = `{"msg":"audit"}` + "\n"
	terminal, screen := newTerminal(t)
	cmd := h.Command(toolsProject(t, "audit.log", record), nil, "policy", "diff", "audit.log", "-")
	cmd.Stdin, cmd.Stderr = strings.NewReader(record), terminal
	report, err := cmd.Output()
	h.Must(t, err)
	h.Must(t, terminal.Close())
	shown, _ := io.ReadAll(screen) // a closed terminal ends in an error

	for _, line := range []string{"audit.log: 100%", "-: 0 MB"} {
		h.Contains(t, string(shown), "\r"+line+"\r\r"+strings.Repeat(" ", len(line))+"\r")
	}
	h.Equal(t, "the report", string(report), "2 records: 0 newly denied, 0 newly allowed, 0 unknown\n")
}
