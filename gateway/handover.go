package gateway

import (
	"time"

	"github.com/yangbridge/yangbridge/snmodel"
)

// handover is what the receiver of a configured subscription has taken, in one session.
type handover struct {
	// sent is the last record that Poll has returned, and taken the last that needs no sending again.
	sent, taken uint64
	// starts counts the subscription-started that the receiver has yet to take.
	starts int
	begun  bool // the receiver has taken its first state change
	// replay has the times for subscription-started under configured-replay.
	replay struct{ start, previous time.Time }

	// quietSince is when the subscription has ended or, if later, the session was found to have had
	// more answers than before.
	quietSince time.Time
	answers    uint64
	// concluded is the stop-time, if that is what has ended it.
	concluded time.Time
	finished  bool // the receiver has taken its last state change
}

// Acknowledge says that the receiver of a configured subscription has taken its records up to the
// sequence. It does nothing for other ids.
func (s *Session) Acknowledge(id uint32, sequence uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if h := s.handovers[id]; h != nil && min(sequence, h.sent) > h.taken {
		h.taken = min(sequence, h.sent)
		s.answers++
	}
}

// confirm notes that the receiver has taken the state change that Poll returned last.
func (s *Session) confirm() {
	n := s.told
	s.told = notice{}
	h := n.sub.handover
	h.taken = max(h.taken, h.sent)
	s.answers++
	if n.change.Kind == snmodel.SubscriptionStarted {
		h.starts--
	}
	h.begun, s.handovers[n.sub.id] = true, h
	if n.end {
		delete(s.handovers, n.sub.id)
		h.finished = true
		signal(s.engine.outbound.changed)
	}
}

// acknowledged returns the receiver's position. That passes the records which were not for it, but
// passes lost ones only once it has been told of them.
func (sub *subscription) acknowledged() uint64 {
	h := sub.handover
	if h.taken >= h.sent && sub.notices == 0 && sub.session.told.sub != sub && !sub.session.closed {
		sub.settle()
		h.taken = max(h.taken, sub.cursor.Sequence-1)
	}
	return h.taken
}

// start sends subscription-started.
func (sub *subscription) start(missed snmodel.Span) {
	c, h := sub.modified(), sub.handover
	c.Kind, c.Missed = snmodel.SubscriptionStarted, missed
	if sub.feed != nil {
		sub.feed.resync(&sub.terms)
	} else {
		sub.settle()
		sub.interrupt() // a read under way would put its records before this
		c.Terms.AfterSequence = new(sub.cursor.Sequence - 1)
		c.Terms.ReplayStartTime, c.ReplayPreviousEventTime = h.replay.start, h.replay.previous
	}
	h.starts++
	sub.tell(c)
}
