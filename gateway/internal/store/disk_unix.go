//go:build linux || darwin || freebsd

package store

import (
	"os"

	"golang.org/x/sys/unix"
)

// foreignOwner returns the owner of a folder, if this process is root's and the folder is not.
func foreignOwner(dir string) (uid uint32, foreign bool) {
	var stat unix.Stat_t
	err := unix.Stat(dir, &stat)
	return stat.Uid, err == nil && os.Geteuid() == 0 && stat.Uid != 0
}

func freeSpace(dir string) (uint64, bool) {
	var fs unix.Statfs_t
	if err := unix.Statfs(dir, &fs); err != nil {
		return 0, false
	}
	return uint64(fs.Bavail) * uint64(fs.Bsize), true //nolint:unconvert // the types differ between systems
}
