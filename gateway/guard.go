package gateway

import (
	"hash/maphash"
	"slices"
	"sync"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

// probe is a way to make keys of a record, from any of its content, its device and its stream.
type probe struct {
	content                       filter.Probe
	byContent, byDevice, byStream bool
}

// guard holds for the records that give its key under its probe. A subscription that has guards
// selects only records for which one of them holds. Keys are hashes, so the converse is not true.
type guard struct {
	probe probe
	key   uint32
}

var guardSeed = maphash.MakeSeed()

// origin returns the part of a key that stands for the device and the stream.
func (p probe) origin(device, stream string) (hash uint64) {
	if p.byDevice {
		hash = maphash.String(guardSeed, device)
	}
	if p.byStream {
		hash += 3 * maphash.String(guardSeed, stream)
	}
	return hash
}

// newGuards returns the guards of a selection, or nil if it may want any record.
func newGuards(sel *selection) (guards []guard) {
	p := probe{byDevice: sel.device != "", byStream: sel.stream != ""}
	origin := p.origin(sel.device, sel.stream)
	content := sel.filter.Guards()
	if content == nil {
		content = sel.alsoGuards
	}
	if len(content) == 0 && p != (probe{}) {
		return []guard{{p, uint32(origin)}}
	}
	for _, g := range content {
		p.content, p.byContent = g.Probe, true
		guards = append(guards, guard{p, uint32(origin + g.Key)})
	}
	return guards
}

// postings are the keys of a block's records under one probe, in order. Each has the key in its
// upper half, and the record's index in its lower half.
type postings []uint64

func newPostings(p probe, records []snmodel.Record) postings {
	list := make(postings, 0, len(records))
	keys := []uint64{0}
	var origin uint64
	for i := range records {
		r := &records[i]
		if i == 0 || r.Device != records[i-1].Device || r.Stream != records[i-1].Stream {
			origin = p.origin(r.Device, r.Stream)
		}
		if p.byContent {
			keys = p.content.AppendKeys(keys[:0], &r.Root)
		}
		for _, key := range keys {
			list = append(list, (origin+key)<<32|uint64(i))
		}
	}
	slices.Sort(list)
	return slices.Compact(list)
}

// keys yields each key once.
func (list postings) keys(yield func(uint32) bool) {
	for i, posting := range list {
		if (i == 0 || posting>>32 != list[i-1]>>32) && !yield(uint32(posting>>32)) {
			return
		}
	}
}

// next returns the first record from the index on that has the key, or else end.
func (list postings) next(key uint32, from, end int) int {
	if at, _ := slices.BinarySearch(list, uint64(key)<<32|uint64(from)); at < len(list) && uint32(list[at]>>32) == key {
		return min(end, int(uint32(list[at])))
	}
	return end
}

// blockIndex is what has been worked out about a block's records, for all subscriptions.
type blockIndex struct {
	mu      sync.Mutex
	byProbe map[probe]postings
	// runs are the indexes at which the stream changes, and then the number of records.
	runs     []int
	findRuns sync.Once
}

func (b *block) postings(p probe) postings {
	b.index.mu.Lock()
	defer b.index.mu.Unlock()
	list, ok := b.index.byProbe[p]
	if !ok {
		if list = newPostings(p, b.Records); b.index.byProbe == nil {
			b.index.byProbe = map[probe]postings{}
		}
		b.index.byProbe[p] = list
		b.grow(256 + 8*cap(list))
	}
	return list
}

// nextCandidate returns the first record from the index on for which a guard holds, or else end.
func (b *block) nextCandidate(guards []guard, from, end int) int {
	var list postings
	for i, g := range guards {
		if i == 0 || g.probe != guards[i-1].probe {
			list = b.postings(g.probe)
		}
		end = list.next(g.key, from, end)
	}
	return end
}

func (b *block) streamRuns() []int {
	b.index.findRuns.Do(func() {
		for i := range b.Records {
			if i == 0 || b.Records[i].Stream != b.Records[i-1].Stream {
				b.index.runs = append(b.index.runs, i)
			}
		}
		b.index.runs = append(b.index.runs, len(b.Records))
	})
	return b.index.runs
}

// eachStream visits each run of records that were published to one stream.
func (b *block) eachStream(visit func(name string, records int)) {
	for runs := b.streamRuns(); len(runs) > 1; runs = runs[1:] {
		visit(b.Records[runs[0]].Stream, runs[1]-runs[0])
	}
}

// countOf returns how many records between two indexes belong to a view, or to the whole log.
func (b *block) countOf(view string, from, end int) (n int) {
	if view == "" {
		return end - from
	}
	runs := b.streamRuns()
	at, _ := slices.BinarySearch(runs, from+1)
	for runs = runs[at-1:]; runs[0] < end; runs = runs[1:] {
		if b.Records[runs[0]].Stream == view {
			n += min(runs[1], end) - max(runs[0], from)
		}
	}
	return n
}
