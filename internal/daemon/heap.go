package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// Go lets the heap grow by as much as is live before it collects. But a busy gateway makes garbage
// quickly and keeps little, so it may grow by headroom more. And one with hundreds of devices or
// subscribers keeps much, so it may grow by no more than maxGrowth, or half of what is live.
// What a burst has added to the live heap is mostly garbage soon, and takes up to half of that growth.
const (
	headroom  = 56 << 20
	maxGrowth = 96 << 20
)

// paceCollector applies those rules until the result is called. It leaves the collector alone if the
// environment sets it.
func paceCollector() (undo func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	p := &pacer{ballast: make([]byte, headroom), percent: 100, counted: headroom}
	p.adjust()
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.ballast = nil
		debug.SetGCPercent(100)
	}
}

type pacer struct {
	mu sync.Mutex
	// The collector counts ballast as live, but it is never touched, so it takes no memory. Unlike a
	// higher percentage, it does not multiply a heap that grows suddenly.
	ballast []byte
	percent int
	counted uint64 // as live, by the last collection
}

// adjust runs again after each collection.
func (p *pacer) adjust() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ballast == nil {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	counted := max(headroom, samples[0].Value.Uint64()+samples[1].Value.Uint64())
	growth := min(counted, max(maxGrowth, (counted-headroom)/2))
	growth -= min(counted-min(counted, p.counted), growth/2)
	p.counted = counted
	if percent := 5 * int(20*growth/counted); percent != p.percent { // in steps, since a change stops the world
		p.percent = percent
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*pacer), (*pacer).adjust, p)
}
