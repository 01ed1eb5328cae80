package watch

import (
	"errors"

	"golang.org/x/sys/unix"
)

// hasWriter reports whether a process has the file open for writing, which is when Linux
// refuses a read lease. It can tell only for a file that this user owns.
func hasWriter(file string) bool {
	fd, err := unix.Open(file, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd) // which ends the lease
	var system unix.Statfs_t
	if unix.Fstatfs(fd, &system) != nil || isRemote(uint32(system.Type)) { //nolint:gosec // the magic numbers have 32 bits
		return false
	}
	_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK)
	return errors.Is(err, unix.EAGAIN)
}

// isRemote knows the file systems that refuse a lease although nobody writes.
func isRemote(kind uint32) bool {
	switch kind {
	case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC:
		return true
	default:
		return false
	}
}
