package gateway

import (
	"time"

	"github.com/yangbridge/yangbridge/gateway/internal/store"
	"github.com/yangbridge/yangbridge/snmodel"
)

type lifeState uint8

const (
	active lifeState = iota
	suspended
	ended
)

// subscription is a cursor in a log, and the state machine of RFC 8639 figure 1. Live and replay
// are the same read. Its session's lock guards all that changes, and its methods need that lock.
type subscription struct {
	id      uint32
	session *Session
	log     *eventLog
	watch   *watch

	terms     snmodel.Terms
	selection *selection
	state     lifeState
	// version rises when a read under way, which holds no lock, must be thrown away.
	version uint64
	notices int // how many of the session's are this one's

	cursor store.Mark
	// replayEnd is the first sequence after the replay, until replay-completed has been sent; else 0.
	replayEnd uint64
	// catchingUp is true from the start of a replay until the lag has come within its limit.
	catchingUp bool
	// stopAt is the end of the log at the moment when the stop-time came.
	stopAt    *store.Mark
	stopTimer *time.Timer

	suspension     suspension
	sent, excluded uint64

	schedule
	sleep sleep
}

func (sub *subscription) change(kind snmodel.ChangeKind) *snmodel.StateChange {
	return &snmodel.StateChange{Kind: kind, ID: sub.id, Time: time.Now().UTC()}
}

func (sub *subscription) tell(change *snmodel.StateChange) {
	sub.session.notify(notice{sub: sub, change: change})
}

// modified returns a subscription-modified with the present terms.
func (sub *subscription) modified() *snmodel.StateChange {
	c := sub.change(snmodel.SubscriptionModified)
	c.Terms = new(sub.terms)
	if f := sub.selection.filter; f != nil {
		known := sub.session.engine.schemas.built()
		c.Terms.Filter, c.Filter = f.Spec(known...), new(f.Node(known...))
	}
	return c
}

// reselect puts another selection in force, from the cursor on.
func (sub *subscription) reselect(s selection) {
	sub.wake() // what it has slept through, the old guards have passed over
	s.guards = sub.log.index.setGuards(sub, s.stream, newGuards(&s))
	sub.selection = &s
	sub.interrupt()
	signal(sub.session.ready)
}

// settle moves the cursor past what the subscription has slept through.
func (sub *subscription) settle() {
	if sub.place == idle {
		sub.log.index.settle(sub, false)
	}
}

func (sub *subscription) interrupt() {
	sub.version++
	sub.front = nil
}

// setStopTime arranges for the subscription to end with the last record that is logged by then.
func (sub *subscription) setStopTime(t time.Time) {
	if sub.stopTimer != nil {
		sub.stopTimer.Stop()
	}
	sub.terms.StopTime, sub.stopAt, sub.stopTimer = t, nil, nil
	sub.checkStopTime()
}

func (sub *subscription) checkStopTime() {
	if sub.terms.StopTime.IsZero() || sub.stopAt != nil || sub.state == ended {
		return
	}
	wait := time.Until(sub.terms.StopTime)
	if wait <= 0 {
		sub.stopAt = new(sub.log.Bounds().Next)
		sub.wake()
		signal(sub.session.ready)
		return
	}
	if sub.stopTimer != nil {
		sub.stopTimer.Stop()
	}
	// A timer does not follow the wall clock when that is set, so it looks again now and then.
	sub.stopTimer = time.AfterFunc(min(wait, time.Minute), func() {
		sub.session.mu.Lock()
		defer sub.session.mu.Unlock()
		sub.checkStopTime()
	})
}

// terminate ends the subscription and tells the subscriber why.
func (sub *subscription) terminate(reason snmodel.Reason, detail string) {
	c := sub.change(snmodel.SubscriptionTerminated)
	c.Reason, c.Detail = reason, detail
	sub.end(c)
}

// end ends the subscription with its last state change, if it has one.
func (sub *subscription) end(last *snmodel.StateChange) {
	s := sub.session
	sub.state = ended
	sub.interrupt()
	sub.setStopTime(time.Time{})
	sub.leaveSchedule()
	delete(s.subs, sub.id)
	sub.log.index.setGuards(sub, "", nil)
	s.unwatch(sub.watch)
	s.engine.registry.remove(sub)
	s.notify(notice{sub: sub, change: last, end: true})
}

// follow brings the subscription in line with a new setup.
func (sub *subscription) follow(next *setup) {
	sel := *sub.selection
	sel.rights = next.access.For(sub.session.peer.User)
	stream := next.streams[sub.terms.Stream]
	if stream == nil || stream.log != sub.log {
		sub.terminate(snmodel.StreamUnavailable, "the stream has been removed, or has another log now")
		return
	}
	if err := maySubscribe(sel.rights, &sub.terms); err != nil {
		sub.terminate(snmodel.StreamUnavailable, err.Message)
		return
	}
	if name := sub.terms.FilterName; name != "" {
		named, err := next.filter(name, sel.rights)
		if err != nil {
			sub.terminate(snmodel.FilterUnavailable, "the filter has been removed, or you may no longer read it")
			return
		}
		sel.filter = named.filter
	}
	if sel.rights == sub.selection.rights && sel.filter == sub.selection.filter {
		return
	}
	edited := sel.filter != sub.selection.filter
	sub.reselect(sel)
	switch {
	case edited && sub.state == suspended:
		sub.suspension.modified = true // section 2.7.2: it waits for the suspension to end
	case edited && sub.notices >= maxNotices: // further edits then cost no memory
		sub.suspend(snmodel.InsufficientResources, "the filter changes faster than the subscriber reads",
			suspension{resumeAt: sub.cursor, modified: true})
	case edited:
		sub.tell(sub.modified())
	}
}
