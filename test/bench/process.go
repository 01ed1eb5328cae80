package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/test/ports"
)

const (
	contendersCore, loadsCore = "0", "1"
	ioTimeout                 = time.Minute
	megabyte                  = 1 << 20
)

func pinSelf() error {
	runtime.GOMAXPROCS(1)
	return pin(os.Getpid(), loadsCore)
}

func pin(pid int, cores string) error {
	return command("taskset", "--all-tasks", "--cpu-list", "--pid", cores, strconv.Itoa(pid)).Run()
}

func command(program string, args ...string) *exec.Cmd {
	return exec.CommandContext(context.Background(), program, args...)
}

// process is a contender, or a part of one.
type process struct {
	cmd     *exec.Cmd
	address string
}

// start runs the command line that prepare gives for a free address, and waits until it listens there.
func (b *bench) start(prepare func(address string) ([]string, error)) (*process, error) {
	reserved, err := ports.Reserve()
	if err != nil {
		return nil, err
	}
	defer reserved.Release() // by then the process listens
	address := reserved.Address()
	line, err := prepare(address)
	if err != nil {
		return nil, err
	}
	p := &process{command("taskset", append([]string{"--cpu-list", contendersCore}, line...)...), address}
	p.cmd.Stderr = os.Stderr
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	b.cleanUps = append(b.cleanUps, func() { _, _ = p.cmd.Process.Kill(), p.cmd.Wait() })
	for deadline := time.Now().Add(ioTimeout); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if conn, err := dial(address); err == nil {
			return p, conn.Close()
		}
	}
	return nil, fmt.Errorf("%s does not listen", line[0])
}

func (b *bench) stopAll() {
	for _, cleanUp := range slices.Backward(b.cleanUps) {
		cleanUp()
	}
	b.cleanUps = nil
}

func (p *process) file(name string) string {
	return filepath.Join("/proc", strconv.Itoa(p.cmd.Process.Pid), name)
}

// cpu is the time that its threads have run so far.
func (p *process) cpu() (total time.Duration) {
	threads, _ := filepath.Glob(p.file("task/*/schedstat"))
	for _, thread := range threads {
		var ran time.Duration
		content, _ := os.ReadFile(thread)
		_, _ = fmt.Sscan(string(content), &ran)
		total += ran
	}
	return total
}

// The kinds of resident memory: now, at its peak, and the part that is pages of the binary.
const resident, peak, ofBinary = "VmRSS:", "VmHWM:", "RssFile:"

func (p *process) megabytes(kind string) (float64, error) {
	status, err := os.ReadFile(p.file("status"))
	_, line, _ := strings.Cut(string(status), kind)
	var kilobytes float64
	_, scanErr := fmt.Sscan(line, &kilobytes)
	return kilobytes / 1024, errors.Join(err, scanErr)
}

// forgetPeak makes the peak what is resident now.
func (p *process) forgetPeak() error { return os.WriteFile(p.file("clear_refs"), []byte("5"), 0) }
