package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// heapGrowth returns how far the heap may grow before the next collection. Go's own rule is by as
// much as is live. But a busy gateway makes garbage quickly and keeps little, so a small heap gets
// 64 MiB more; and one with hundreds of devices keeps much, and must not take twice that.
func heapGrowth(live uint64) uint64 { return max(min(live+64<<20, 128<<20), live/2) }

// paceCollector applies heapGrowth after each collection, until the result is called. It leaves the
// collector alone if the environment sets it.
func paceCollector() (undo func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	p := new(pacer)
	p.adjust()
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.stopped = true
		debug.SetGCPercent(100)
	}
}

type pacer struct {
	mu      sync.Mutex
	stopped bool
	percent int
}

func (p *pacer) adjust() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopped {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	// The floor keeps the percentage modest, for the heap may grow quickly before it is set again.
	live := max(32<<20, samples[0].Value.Uint64()+samples[1].Value.Uint64())
	if percent := 10 * int(10*heapGrowth(live)/live); percent != p.percent { // in steps, since a change stops the world
		p.percent = percent
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*pacer), (*pacer).adjust, p)
}
