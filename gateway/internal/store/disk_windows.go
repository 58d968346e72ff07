package store

import "golang.org/x/sys/windows"

func freeSpace(dir string) (uint64, bool) {
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil {
		return 0, false
	}
	var free uint64
	err = windows.GetDiskFreeSpaceEx(name, &free, nil, nil)
	return free, err == nil
}

func foreignOwner(string) (uid uint32, foreign bool) { return 0, false }
