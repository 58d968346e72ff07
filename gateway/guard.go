package gateway

import (
	"hash/maphash"
	"math/bits"
	"slices"
	"unique"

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
	probe unique.Handle[probe]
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
		return []guard{{unique.Make(p), uint32(origin)}}
	}
	for _, g := range content {
		p.content, p.byContent = g.Probe, true
		guards = append(guards, guard{unique.Make(p), uint32(origin + g.Key)})
	}
	return guards
}

// postings are the keys of a block's records under one probe.
type postings struct {
	probe unique.Handle[probe]
	// list is in order. Each has the key in its upper half, and the record's index in its lower half.
	list []uint64
	// present has a bit for each key, modulo its size. It spares most searches for one that is absent.
	present []uint64
	// other are the block's postings under further probes.
	other *postings
}

func newPostings(of unique.Handle[probe], records []snmodel.Record) *postings {
	p, list := of.Value(), make([]uint64, 0, len(records))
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
	found := &postings{probe: of, list: slices.Compact(list)}
	found.present = make([]uint64, 1<<bits.Len(uint(len(found.list)/8)))
	for key := range found.keys {
		word, bit := found.bitOf(key)
		*word |= bit
	}
	return found
}

func (p *postings) bitOf(key uint32) (word *uint64, bit uint64) {
	return &p.present[int(key/64)&(len(p.present)-1)], 1 << (key % 64)
}

// keys yields each key once.
func (p *postings) keys(yield func(uint32) bool) {
	for i, posting := range p.list {
		if (i == 0 || posting>>32 != p.list[i-1]>>32) && !yield(uint32(posting>>32)) {
			return
		}
	}
}

// next returns the first record from the index on that has the key, or else end.
func (p *postings) next(key uint32, from, end int) int {
	if word, bit := p.bitOf(key); *word&bit == 0 {
		return end
	}
	if at, _ := slices.BinarySearch(p.list, uint64(key)<<32|uint64(from)); at < len(p.list) && uint32(p.list[at]>>32) == key {
		return min(end, int(uint32(p.list[at])))
	}
	return end
}
