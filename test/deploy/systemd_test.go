//go:build deploy && linux

package deploy

import (
	"os/exec"
	"regexp"
	"strconv"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheUnitIsValidAndItsCommandsWork(t *testing.T) {
	t.Parallel()
	dir, agent := t.TempDir(), h.NewAgent(t)
	unit := replace(t, h.ReadShipped(t, "docs/deploy/sentinel.service"), program, binary(), "/etc/sentinel", dir)
	path := h.WriteFile(t, t.TempDir(), "sentinel.service", unit)
	// An unknown setting is only a warning, so no line may name the unit.
	verified := h.RunCommand(t, h.Program(t, "systemd-analyze", "verify", path)).Want(t, 0)
	h.Lacks(t, verified.Stdout+verified.Stderr, "sentinel.service")
	// The exposure runs from 0 to 100, and is above 90 for a unit with no sandbox.
	h.RunCommand(t, h.Program(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", path)).Want(t, 0)

	commands := func(setting string) (lines []string) {
		for _, match := range regexp.MustCompile("(?m)^"+setting+"=(.*)$").FindAllStringSubmatch(unit, -1) {
			lines = append(lines, match[1])
		}
		return lines
	}
	h.WriteFile(t, dir, "sentinel.yaml", "listen: {port: 0}\nagents: [{name: echo, url: "+agent.URL+"}]\n")
	h.RunCommand(t, exec.Command("sh", "-c", commands("ExecStartPre")[0])).Want(t, 0)
	g := h.AwaitGateway(h.Launch(t, exec.Command("sh", "-c", "exec "+commands("ExecStart")[0])))
	for _, line := range commands("ExecReload") {
		h.RunCommand(t, exec.Command("sh", "-c", "MAINPID="+strconv.Itoa(g.PID())+"; "+line)).Want(t, 0)
	}
	g.Await(`"msg":"reloaded"`)
	h.WriteFile(t, dir, "sentinel.yaml", "listen: {colour: red}\n")
	for _, setting := range []string{"ExecStartPre", "ExecReload"} {
		h.RunCommand(t, exec.Command("sh", "-c", commands(setting)[0])).Want(t, 1, "colour")
	}
	h.Equal(t, "exit code", g.Stop(), 0)
}
