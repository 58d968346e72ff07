//go:build !unix

package progress

import "os"

func inForeground(*os.File) bool { return true }
