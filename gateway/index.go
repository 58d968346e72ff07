package gateway

import (
	"sync"
	"sync/atomic"

	"github.com/yangbridge/yangbridge/gateway/internal/store"
)

// maxProbes bounds the work that subscribers can add to each append. A subscription that needs a
// further probe is woken for every block instead.
const maxProbes = 16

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
	guarded map[probe]map[uint32]sleepers // all that have guards, awake or not
	plain   sleepers                      // those that any block wakes
	views   map[string]uint64             // how many records each view has had
}

type sleepers map[*subscription]struct{}

// sleep is a subscription's entry in the index, whose lock guards it.
type sleep struct {
	state  sleepState
	guards []guard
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
	x := &index{guarded: map[probe]map[uint32]sleepers{}, plain: sleepers{}, views: map[string]uint64{}}
	x.head.Store(&head)
	return x
}

// setGuards replaces the guards of a subscription that is awake, and returns those that it got.
func (x *index) setGuards(sub *subscription, view string, guards []guard) []guard {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.removeGuards(sub)
	sub.sleep.view, sub.sleep.guards = view, guards
	for _, g := range guards {
		if x.guarded[g.probe] == nil {
			if len(x.guarded) == maxProbes {
				x.removeGuards(sub)
				return nil
			}
			x.guarded[g.probe] = map[uint32]sleepers{}
		}
		if x.guarded[g.probe][g.key] == nil {
			x.guarded[g.probe][g.key] = sleepers{}
		}
		x.guarded[g.probe][g.key][sub] = struct{}{}
	}
	return guards
}

func (x *index) removeGuards(sub *subscription) {
	for _, g := range sub.sleep.guards {
		keys := x.guarded[g.probe]
		if delete(keys[g.key], sub); len(keys[g.key]) == 0 {
			delete(keys, g.key)
		}
		if len(keys) == 0 {
			delete(x.guarded, g.probe)
		}
	}
	sub.sleep.guards = nil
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
	case sub.cursor.Sequence == head && s.guards != nil:
		s.state = behindGuards
	default: // also a new one that starts after a block which has yet to come through here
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
		if sub.sleep.state != awake {
			x.pass(&sub.sleep)
			sub.sleep.state = awake
			if sub.session.post(sub) {
				sessions = append(sessions, sub.session)
			}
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
			b.eachStream(func(name string, records int) { x.views[name] += uint64(records) })
		}
		x.head.Store(&next)
	}
	x.mu.Unlock()
	for _, s := range sessions {
		signal(s.ready)
	}
}

// eachConcerned visits the subscriptions that a block may concern: all, if it is nil.
func (x *index) eachConcerned(b *block, visit func(*subscription)) {
	visitAll := func(subs sleepers) {
		for sub := range subs {
			visit(sub)
		}
	}
	visitAll(x.plain)
	for p, keys := range x.guarded {
		if b == nil {
			for _, subs := range keys {
				visitAll(subs)
			}
			continue
		}
		for key := range b.postings(p).keys {
			visitAll(keys[key])
		}
	}
}
