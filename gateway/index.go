package gateway

import (
	"iter"
	"maps"
	"sync"
	"sync/atomic"
	"unique"

	"github.com/yangbridge/yangbridge/gateway/internal/store"
)

// These bound the work that subscribers can add to each append. A subscription that needs further
// probes or guards is woken for every block instead.
const (
	maxProbes = 16
	maxGuards = 1 << 17
)

// index holds the subscriptions that have read all of a log, and wakes those that a new block may
// concern. One that has guards sleeps through the other blocks, and its cursor is moved past them
// when someone next looks at it.
//
// Its lock is taken with a session's lock held, never the other way round.
type index struct {
	// head is the end of the log as sessions see it. It moves only once every subscription that may
	// want a record before it is in its session's inbox.
	head atomic.Pointer[store.Mark]

	mu      sync.Mutex
	guarded map[unique.Handle[probe]]*keys
	guards  int                        // of all probes
	plain   map[*subscription]struct{} // those that any block wakes
	views   map[string]uint64          // how many records each view has had
}

// sleepers is a set that mostly has one member, and then needs no map.
type sleepers struct {
	one    *subscription
	others map[*subscription]struct{}
}

// keys are the guards that have one probe. A subscription stays listed while it is briefly awake.
type keys struct {
	sleepers map[uint32]sleepers
	guards   int
}

// sleep is a subscription's entry in the index, whose lock guards it.
type sleep struct {
	state  sleepState
	guards []guard
	listed bool // under all its keys
	view   string
	// passed is where it has slept through to, and count the records of its stream up to there.
	// They are up to date unless the state is behindGuards.
	passed store.Mark
	count  uint64
	// counted is how far the subscription's own counters have come.
	counted uint64
}

type sleepState uint8

const (
	awake sleepState = iota
	behindGuards
	untilAnyBlock
)

func newIndex(head store.Mark) *index {
	x := &index{guarded: map[unique.Handle[probe]]*keys{}, plain: map[*subscription]struct{}{}, views: map[string]uint64{}}
	x.head.Store(&head)
	return x
}

// setGuards replaces the guards of a subscription that is awake, and returns those that it got.
func (x *index) setGuards(sub *subscription, view string, guards []guard) []guard {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.removeGuards(sub)
	if sub.sleep.view = view; x.guards+len(guards) > maxGuards {
		return nil
	}
	for i, g := range guards {
		if x.guarded[g.probe] == nil {
			if len(x.guarded) == maxProbes {
				x.removeGuards(sub)
				return nil
			}
			x.guarded[g.probe] = &keys{sleepers: map[uint32]sleepers{}}
		}
		x.guarded[g.probe].guards++
		x.guards++
		sub.sleep.guards = guards[:i+1]
	}
	return guards
}

func (x *index) removeGuards(sub *subscription) {
	for _, g := range sub.sleep.guards {
		k := x.guarded[g.probe]
		k.unlist(g.key, sub)
		if k.guards--; k.guards == 0 {
			delete(x.guarded, g.probe)
		}
	}
	x.guards -= len(sub.sleep.guards)
	sub.sleep.guards, sub.sleep.listed = nil, false
}

// list puts a subscription under all its keys.
func (x *index) list(sub *subscription) {
	if sub.sleep.listed {
		return
	}
	for _, g := range sub.sleep.guards {
		x.guarded[g.probe].list(g.key, sub)
	}
	sub.sleep.listed = true
}

func (k *keys) list(key uint32, sub *subscription) {
	s := k.sleepers[key]
	switch _, listed := s.others[sub]; {
	case listed || s.one == sub:
		return
	case s.one == nil:
		s.one = sub
	case s.others == nil:
		s.others = map[*subscription]struct{}{sub: {}}
	default:
		s.others[sub] = struct{}{}
	}
	k.sleepers[key] = s
}

func (k *keys) unlist(key uint32, sub *subscription) {
	s := k.sleepers[key]
	if delete(s.others, sub); s.one == sub {
		s.one = nil
	}
	if s.one == nil && len(s.others) == 0 {
		delete(k.sleepers, key)
	} else {
		k.sleepers[key] = s
	}
}

// under yields the sleepers that have a key. Each may be unlisted when it is yielded.
func (k *keys) under(key uint32) iter.Seq[*subscription] {
	return func(yield func(*subscription) bool) {
		s := k.sleepers[key]
		if s.one != nil && !yield(s.one) {
			return
		}
		for sub := range s.others {
			if !yield(sub) {
				return
			}
		}
	}
}

// count returns how many records of a view, or of the whole log, lie before the head.
func (x *index) count(view string) uint64 {
	if view != "" {
		return x.views[view]
	}
	return x.head.Load().Sequence
}

// lull puts a subscription to sleep, unless the log has grown past its cursor.
func (x *index) lull(sub *subscription) bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := &sub.sleep
	s.passed, s.count = sub.cursor, x.count(s.view)
	s.counted = s.count
	switch head := x.head.Load().Sequence; {
	case sub.cursor.Sequence < head:
		return false
	case sub.cursor.Sequence == head && s.guards != nil && sub.replayEnd == 0 && sub.stopAt == nil:
		s.state = behindGuards
		x.list(sub)
	default: // also one that starts, or has something to say, after a block which has yet to come here
		s.state, x.plain[sub] = untilAnyBlock, struct{}{}
	}
	return true
}

// settle brings the cursor and counters of a sleeping subscription up to date, and with wake, ends
// its sleep.
func (x *index) settle(sub *subscription, wake bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	s := &sub.sleep
	x.pass(s)
	sub.cursor, sub.excluded, s.counted = s.passed, sub.excluded+s.count-s.counted, s.count
	if wake {
		if s.state == untilAnyBlock {
			delete(x.plain, sub)
		}
		s.state = awake
	}
}

func (x *index) pass(s *sleep) {
	if s.state == behindGuards {
		s.passed, s.count = *x.head.Load(), x.count(s.view)
	}
}

// advance moves the head to next, and wakes who may want a record before that. b is the block that
// ends there, if it is at hand.
func (x *index) advance(next store.Mark, b *block) {
	var sessions []*Session
	rouse := func(sub *subscription) {
		x.pass(&sub.sleep)
		sub.sleep.state = awake
		if sub.session.post(sub) {
			sessions = append(sessions, sub.session)
		}
	}
	x.mu.Lock()
	if head := x.head.Load(); next.Sequence > head.Sequence {
		if b != nil && b.First != head.Sequence {
			b = nil
		}
		x.eachConcerned(b, rouse)
		clear(x.plain)
		if b != nil {
			b.outline().eachStream(func(name string, records int) { x.views[name] += uint64(records) })
		}
		x.head.Store(&next)
	}
	x.mu.Unlock()
	for _, s := range sessions {
		signal(s.ready)
	}
}

// eachConcerned visits the sleepers that a block may concern: all, if it is nil.
func (x *index) eachConcerned(b *block, visit func(*subscription)) {
	for sub := range x.plain {
		visit(sub)
	}
	for p, k := range x.guarded {
		concerned := maps.Keys(k.sleepers)
		if b != nil {
			concerned = b.postings(p).keys // also for those that lag, and will go by the outline
		}
		if len(k.sleepers) == 0 {
			continue
		}
		for key := range concerned {
			for sub := range k.under(key) {
				if s := &sub.sleep; s.state != awake {
					visit(sub)
				} else if s.passed != *x.head.Load() { // it lags, and must not cost each append a visit
					k.unlist(key, sub)
					s.listed = false
				}
			}
		}
	}
}
