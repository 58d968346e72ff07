package gateway

import (
	"container/list"
	"context"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/yangbridge/yangbridge/gateway/internal/store"
)

const (
	// arenaSize is the most that the encodings of small records take from the heap at a time.
	arenaSize = 32 << 10
	// maxScratch is the largest encoding buffer worth keeping.
	maxScratch = 256 << 10
	// freshFor is how long a block that was appended, not read from the store, stays without a reader.
	// While all subscribers keep up, the cache is then small, and costs the garbage collector little.
	freshFor = 100 * time.Millisecond
	// outlineShare is the part of the cache that outlines can take.
	outlineShare = 8
)

// blockCache holds the blocks used most recently, with their encodings. Subscriptions hold only
// their place, so all the memory that grows with traffic is here, under one bound.
type blockCache struct {
	mu       sync.Mutex
	blocks   map[blockKey]*block
	recent   list.List // of loaded *block, the most recent in front
	weight   int
	capacity int
	fresh    []blockKey // in the order of their appending
	now      time.Time  // of the last append

	outlines      map[blockKey]*outline
	outlineOrder  []*outline // the oldest first
	outlineWeight int
}

type blockKey struct {
	log     *eventLog
	message uint64
}

type block struct {
	*store.Block // set, or err is, once loaded is closed
	err          error
	loaded       chan struct{}
	key          blockKey
	known        *outline // see [block.outline]
	outlined     sync.Once
	readAhead    atomic.Bool

	// The cache's lock guards the rest.
	element   *list.Element
	weight    int
	freshAt   time.Time // its last use, or zero if it was read from the store
	encodings map[string]*encodings
}

func newBlockCache() *blockCache {
	return &blockCache{blocks: map[blockKey]*block{}, outlines: map[blockKey]*outline{}}
}

func (c *blockCache) resize(capacity int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.capacity = capacity
}

// put adds a block that has just been appended.
func (c *blockCache) put(key blockKey, stored *store.Block) *block {
	b := &block{Block: stored, loaded: make(chan struct{}), key: key}
	close(b.loaded)
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.now = time.Now(); len(c.fresh) > 0; c.fresh = c.fresh[1:] {
		if old := c.blocks[c.fresh[0]]; old != nil && !old.freshAt.IsZero() {
			if c.now.Sub(old.freshAt) < freshFor && len(c.fresh) <= 2*len(c.blocks) {
				break
			}
			c.drop(old)
		}
	}
	if c.blocks[key] == nil {
		c.blocks[key], c.fresh, b.freshAt = b, append(c.fresh, key), c.now
		c.admit(b)
	}
	return b
}

// get returns a block, which it reads from the log if no one else has.
func (c *blockCache) get(ctx context.Context, key blockKey) (*block, error) {
	c.mu.Lock()
	b := c.blocks[key]
	switch {
	case b == nil:
		b = &block{loaded: make(chan struct{}), key: key}
		c.blocks[key] = b
		c.mu.Unlock()
		c.load(context.WithoutCancel(ctx), b) // others may be waiting for it
		return b, b.err
	case b.element != nil:
		c.recent.MoveToFront(b.element)
		if !b.freshAt.IsZero() {
			b.freshAt = c.now
		}
	}
	c.mu.Unlock()
	<-b.loaded
	return b, b.err
}

// readAhead starts to load the block after b, the first time that it is called for b.
func (c *blockCache) readAhead(ctx context.Context, b *block) {
	if b.readAhead.Swap(true) {
		return
	}
	key := blockKey{b.key.log, b.Next.Message}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.blocks[key] == nil && b.weight < c.capacity/8 {
		next := &block{loaded: make(chan struct{}), key: key}
		c.blocks[key] = next
		go c.load(context.WithoutCancel(ctx), next)
	}
}

func (c *blockCache) load(ctx context.Context, b *block) {
	defer close(b.loaded)
	b.Block, b.err = b.key.log.Read(ctx, b.key.message)
	c.mu.Lock()
	defer c.mu.Unlock()
	if b.err != nil || len(b.Records) == 0 {
		delete(c.blocks, b.key)
	} else {
		c.admit(b)
	}
}

func (c *blockCache) admit(b *block) {
	b.element = c.recent.PushFront(b)
	c.grow(b, b.Weight()+int(unsafe.Sizeof(*b)+unsafe.Sizeof(*b.element))+128)
}

// grow accounts for more memory of a block, and drops the blocks used longest ago.
func (c *blockCache) grow(b *block, bytes int) {
	if b.element == nil {
		return
	}
	b.weight += bytes
	c.weight += bytes
	// A block that is too large by itself stays until the next one comes, so that its readers
	// share it, but not while further forms make it grow without bound.
	for c.weight+c.outlineWeight > c.capacity && (c.recent.Len() > 1 || c.recent.Len() == 1 && len(b.encodings) > 4) {
		c.drop(c.recent.Back().Value.(*block))
	}
}

func (c *blockCache) drop(b *block) {
	c.recent.Remove(b.element)
	delete(c.blocks, b.key)
	c.weight -= b.weight
	b.element = nil
}

func (b *block) grow(bytes int) {
	c := b.key.log.engine.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	c.grow(b, bytes)
}

func (c *blockCache) outline(key blockKey) *outline {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.outlines[key]
}

// keepOutline accounts for one that is new or has grown, and drops the oldest.
func (c *blockCache) keepOutline(o *outline) {
	size := o.size()
	c.mu.Lock()
	defer c.mu.Unlock()
	if o.weight == 0 {
		c.outlines[o.key], c.outlineOrder = o, append(c.outlineOrder, o)
	}
	c.outlineWeight, o.weight = c.outlineWeight+size-o.weight, size
	for c.outlineWeight > c.capacity/outlineShare {
		old := c.outlineOrder[0]
		if c.outlines[old.key] == old {
			delete(c.outlines, old.key)
		}
		c.outlineOrder[0], c.outlineOrder = nil, c.outlineOrder[1:]
		c.outlineWeight, old.weight = c.outlineWeight-old.weight, 0
	}
}

// encodings are the records of one block in one form, each made when it is first asked for.
type encodings struct {
	block *block

	mu    sync.Mutex
	data  [][]byte
	arena []byte
}

func (c *blockCache) encodings(b *block, formKey string) *encodings {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := b.encodings[formKey]
	if e == nil {
		if b.encodings == nil {
			b.encodings = map[string]*encodings{}
		}
		e = &encodings{block: b, data: make([][]byte, len(b.Records))}
		b.encodings[formKey] = e
		c.grow(b, 384+len(e.data)*int(unsafe.Sizeof(e.arena)))
	}
	return e
}

var scratchPool = sync.Pool{New: func() any { return new([]byte) }}

// get returns record i of the block in the form. Nobody changes the result.
func (e *encodings) get(i int, form Form) []byte {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.data[i] != nil {
		return e.data[i]
	}
	scratch := scratchPool.Get().(*[]byte)
	data := form.Append((*scratch)[:0], &e.block.Records[i])
	if e.arena == nil || len(data) > len(e.arena) {
		size := max(len(data), min(arenaSize, (len(data)+len(data)/8)*(len(e.data)-i)))
		e.arena = make([]byte, size)
		e.block.grow(size)
	}
	n := copy(e.arena, data)
	e.data[i], e.arena = e.arena[:n], e.arena[n:]
	if cap(data) <= maxScratch {
		*scratch = data
	}
	scratchPool.Put(scratch)
	return e.data[i]
}
