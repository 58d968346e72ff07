//go:build !(linux || darwin || freebsd || windows)

package store

func freeSpace(string) (uint64, bool) { return 0, false }

func foreignOwner(string) (uid uint32, foreign bool) { return 0, false }
