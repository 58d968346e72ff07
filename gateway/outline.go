package gateway

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unique"
	"unsafe"

	"github.com/yangbridge/yangbridge/gateway/internal/store"
)

// outline is what has been worked out about a block's records, for all subscriptions. It is a
// hundredth of their size and stays in the cache after them, so a subscription that lags reads from
// the store only the blocks that may concern it.
type outline struct {
	key   blockKey
	first uint64
	next  store.Mark
	// runs are those of records that were published to one stream.
	runs     []streamRun
	postings atomic.Pointer[postings]
	adding   sync.Mutex

	weight int // 0 while it is not in the cache, whose lock guards this
}

type streamRun struct {
	stream string
	end    int
}

func newOutline(b *block) *outline {
	o := &outline{key: b.key, first: b.First, next: b.Next}
	for i := range b.Records {
		if stream := b.Records[i].Stream; i == 0 || stream != b.Records[i-1].Stream {
			o.runs = append(o.runs, streamRun{stream: strings.Clone(stream)}) // or it would keep the block's text
		}
		o.runs[len(o.runs)-1].end = i + 1
	}
	return o
}

func (o *outline) size() int {
	size := 2*int(unsafe.Sizeof(*o)) + 64*len(o.runs)
	for p := o.postings.Load(); p != nil; p = p.other {
		size += int(unsafe.Sizeof(*p)) + 8*(cap(p.list)+len(p.present))
	}
	return size
}

func (o *outline) find(p unique.Handle[probe]) *postings {
	found := o.postings.Load()
	for found != nil && found.probe != p {
		found = found.other
	}
	return found
}

// nextCandidate returns the first record from the index on for which a guard holds, or else end. It
// reports false if that takes the records.
func (o *outline) nextCandidate(guards []guard, from, end int) (int, bool) {
	for _, g := range guards {
		p := o.find(g.probe)
		if p == nil {
			return from, false
		}
		end = p.next(g.key, from, end)
	}
	return end, true
}

// eachStream visits each run of records that were published to one stream.
func (o *outline) eachStream(visit func(name string, records int)) {
	start := 0
	for _, run := range o.runs {
		visit(run.stream, run.end-start)
		start = run.end
	}
}

// countOf returns how many records between two indexes belong to a view, or to the whole log.
func (o *outline) countOf(view string, from, end int) (n int) {
	if view == "" {
		return end - from
	}
	at, _ := slices.BinarySearchFunc(o.runs, from+1, func(run streamRun, end int) int { return run.end - end })
	for ; from < end; at++ {
		run := &o.runs[at]
		if run.stream == view {
			n += min(run.end, end) - from
		}
		from = run.end
	}
	return n
}

// outline returns the block's, which may be from an earlier time in the cache.
func (b *block) outline() *outline {
	b.outlined.Do(func() {
		if b.known = b.key.log.engine.cache.outline(b.key); b.known == nil || b.known.first != b.First {
			b.known = newOutline(b)
		}
	})
	return b.known
}

func (b *block) postings(p unique.Handle[probe]) *postings {
	o := b.outline()
	if found := o.find(p); found != nil {
		return found
	}
	o.adding.Lock()
	defer o.adding.Unlock()
	found := o.find(p)
	if found == nil {
		found = newPostings(p, b.Records)
		found.other = o.postings.Load()
		o.postings.Store(found)
		b.key.log.engine.cache.keepOutline(o)
	}
	return found
}

// nextCandidate is that of the outline, with the records at hand.
func (b *block) nextCandidate(guards []guard, from, end int) int {
	for _, g := range guards {
		end = b.postings(g.probe).next(g.key, from, end)
	}
	return end
}
