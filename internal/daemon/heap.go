package daemon

import (
	"os"
	"runtime"
)

// headroom is how much further the heap may grow before each collection.
const headroom = 64 << 20

// widenHeap makes the garbage collector run less often while the heap is small, until the result is
// called. A busy gateway makes garbage quickly and keeps little, and that little is dense with
// pointers. Raising GOGC instead would multiply a large heap too.
//
// The collector counts this block as live, but it is never touched, so it takes no memory itself.
func widenHeap() (undo func()) {
	var block []byte
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		block = make([]byte, headroom)
	}
	return func() { runtime.KeepAlive(block) }
}
