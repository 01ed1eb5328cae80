package memory

import (
	"os"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// A container's limit also covers what Go does not count: the binary's pages, and SQLite's and the kernel's buffers.
const outsideGo = 48 << 20

// obeyContainer makes the collector keep the process within its cgroup's memory limit.
func obeyContainer() {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	const unlimited = 1 << 60
	if allowed, err := memlimit.FromCgroup(); err == nil && allowed < unlimited { // without a cgroup there is no limit to obey
		debug.SetMemoryLimit(goShareOf(int64(allowed)))
	}
}

func goShareOf(allowed int64) int64 { return max(allowed-max(allowed/10, outsideGo), allowed/2) }
