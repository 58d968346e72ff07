//go:build unix

package progress

import (
	"os"

	"golang.org/x/sys/unix"
)

// inForeground is false for a background job, whose line would overwrite the shell's prompt.
func inForeground(terminal *os.File) bool {
	front, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	own, _ := unix.Getpgid(0) // it cannot fail for the caller
	return err != nil || front == own
}
