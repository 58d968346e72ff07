//go:build !(linux || darwin || freebsd || windows)

package store

func freeSpace(string) (uint64, bool) { return 0, false }
