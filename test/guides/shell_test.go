//go:build guides

package guides

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// shell is a reader's terminal. It starts in a clone, with the built binary on its PATH.
type shell struct {
	t      *testing.T
	input  io.Writer
	output h.Output
	seen   int    // how much of the output has been compared
	temp   string // where mktemp makes the guide's directory
	sent   int    // the calls that have been made
}

func newShell(t *testing.T) *shell {
	sh := &shell{t: t, temp: t.TempDir()}
	// Node.js looks for modules in each parent directory, so this stands in for npm install.
	h.Must(t, os.Symlink(filepath.Join(h.Root(), "test/interop/node_modules"), filepath.Join(sh.temp, "node_modules")))
	binary := h.Command(h.Root(), nil)
	cmd := exec.Command("bash", "--norc")
	cmd.Dir, cmd.Stdout, cmd.Stderr = binary.Dir, &sh.output, &sh.output
	cmd.Env = slices.Concat(binary.Env, []string{"TMPDIR=" + sh.temp, "PATH=" + filepath.Dir(binary.Path) + ":" + os.Getenv("PATH")})
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	var err error
	sh.input, err = cmd.StdinPipe()
	h.Must(t, err)
	h.Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // the shell and all that it started
		_ = cmd.Wait()
		if t.Failed() {
			t.Logf("the shell printed:\n%s", sh.output.String()[sh.seen:])
		}
	})
	return sh
}

const prompt = "<done>\n"

// paste runs commands, and waits until they have ended and printed what is shown.
func (sh *shell) paste(commands, shown string) {
	sh.t.Helper()
	_, err := fmt.Fprintf(sh.input, "%secho '%s'\n", commands, strings.TrimSpace(prompt))
	h.Must(sh.t, err)
	wantLog, wantRest := splitLog(shown)
	var printed string
	h.Eventually(sh.t, "these commands:\n"+commands+"print:\n"+shown, func() bool {
		printed = sh.output.String()[sh.seen:]
		log, rest := splitLog(strings.Replace(printed, prompt, "", 1))
		return strings.Contains(printed, prompt) && matches(rest, wantRest) && matches(log, "…\n"+strings.ReplaceAll(wantLog, "\n", "\n…\n"))
	})
	sh.seen += len(printed)
	sh.sent += strings.Count(commands, "sentinel demo send")
	sh.awaitAuditLog()
}

// awaitAuditLog stands in for a reader's pause. A call is recorded just after its response, and the next block may read that.
func (sh *shell) awaitAuditLog() {
	sh.t.Helper()
	logs, _ := filepath.Glob(filepath.Join(sh.temp, "tmp.*", "audit.log"))
	for _, name := range logs {
		h.Eventually(sh.t, "the audit log has each call", func() bool {
			log, _ := os.ReadFile(name)
			return strings.Count(string(log), `"msg":"audit"`) >= sh.sent
		})
	}
}

func (sh *shell) wantNothingRunning() {
	sh.t.Helper()
	sh.paste("wait\n", "")
}

// splitLog parts the lines of the gateway's log from the others.
func splitLog(text string) (log, rest string) {
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, `{"timestamp":`) {
			log += line
		} else {
			rest += line
		}
	}
	return log, rest
}

var columns = regexp.MustCompile(` {2,}`)

// matches reports whether printed is what a page shows. The width of a column depends on its values, so it may differ.
func matches(printed, shown string) bool {
	pattern := "^"
	for line := range strings.Lines(shown) {
		if strings.TrimSpace(line) == "…" {
			pattern += `(?:.*\n)*`
		} else {
			pattern += strings.ReplaceAll(columns.ReplaceAllString(regexp.QuoteMeta(line), " {2,}"), "…", ".*")
		}
	}
	return regexp.MustCompile(pattern + "$").MatchString(printed)
}
