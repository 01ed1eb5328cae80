package harness

import (
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// Container stands in for one with a read-only file system. Its programs see only
// Root, run as User, and can write only to Writable. They share this machine's network.
type Container struct {
	Root, Writable, WorkingDir string
	User                       int
	Env                        []string
}

// Seal makes all but Writable read-only, until the test ends or Unseal is called.
func (c Container) Seal(t testing.TB) {
	t.Helper()
	t.Cleanup(func() { c.Unseal(t) })
	if os.Geteuid() == 0 { // as Kubernetes prepares a volume: the user has it only through its group
		Must(t, os.Chown(filepath.Join(c.Root, c.Writable), 0, c.User))
		Must(t, os.Chmod(filepath.Join(c.Root, c.Writable), 0o770))
	}
	c.setModes(t, 0o555)
}

// Unseal lets the test change the files.
func (c Container) Unseal(t testing.TB) { c.setModes(t, 0o755) }

func (c Container) setModes(t testing.TB, mode fs.FileMode) {
	t.Helper()
	Must(t, filepath.WalkDir(c.Root, func(path string, found fs.DirEntry, err error) error {
		switch {
		case err != nil || found.Type() == fs.ModeSymlink:
			return err
		case path == filepath.Join(c.Root, c.Writable):
			return fs.SkipDir
		default:
			return os.Chmod(path, mode)
		}
	}))
}

// Command prepares the program at path, which starts at Root. A test that is not run by root needs user namespaces.
func (c Container) Command(path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), path, args...)
	cmd.Dir, cmd.Env = c.WorkingDir, c.Env
	cmd.SysProcAttr = &syscall.SysProcAttr{Chroot: c.Root, Credential: &syscall.Credential{Uid: uint32(c.User), Gid: uint32(c.User)}}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{ContainerID: c.User, HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{ContainerID: c.User, HostID: os.Getegid(), Size: 1}}
	}
	return cmd
}
