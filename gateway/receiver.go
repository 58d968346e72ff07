package gateway

import (
	"errors"
	"fmt"
	"time"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
)

// confirmTime is how long a receiver that is due its last state change may take nothing before its
// connection is given up.
const confirmTime = time.Minute

// receiver is the state machine of RFC 8639 figure 9. It outlives its connections, and has a
// subscription while it has a session. The lock of outbound guards it.
type receiver struct {
	key      receiverKey
	outbound *outbound
	Receiver
	entry *configuredEntry

	connection *connection   // nil while it is not to be reached
	sub        *subscription // in the connection's session
	// parted is the subscription before, whose last acknowledgements may be yet to come.
	parted *subscription
	// retargeted makes the next subscription begin with subscription-modified.
	retargeted bool
	since      time.Time // from when it has been connecting
	givenUp    bool
	detail     string

	position, saved position
	// lease is that of the connection, once the position has been read under it.
	lease Lease
	// sent and excluded count for the subscriptions before sub.
	sent, excluded uint64
}

// receiverRights returns what a receiver may read that has a user, or none.
func receiverRights(s *setup, user string) *access.Rights {
	if user == "" {
		return nil
	}
	return s.access.For(user)
}

// hindrance says why the receiver is not to be reached, if that is so.
func (r *receiver) hindrance(s *setup) (reason snmodel.Reason, why string) {
	if fault := r.entry.fault; fault != nil {
		reason = snmodel.NoSuchSubscription
		for _, r := range []snmodel.Reason{snmodel.StreamUnavailable, snmodel.FilterUnavailable, snmodel.DatastoreNotSubscribable} {
			if errors.Is(fault, r) {
				reason = r
			}
		}
		return reason, "the subscription is invalid: " + fault.Error()
	}
	if err := mayRead(receiverRights(s, r.User), &r.entry.Terms); err != nil {
		return snmodel.StreamUnavailable, fmt.Sprintf("the user %q is refused: %s", r.User, err.Message)
	}
	switch {
	case r.givenUp:
		return "", r.detail
	case r.isDone():
		return "", "the subscription has concluded"
	}
	return "", ""
}

// isDone reports whether the stop-time has passed, and nothing from before it remains to be sent.
func (r *receiver) isDone() bool {
	return r.sub == nil && r.entry.state() == Concluded && (r.entry.Push != nil || r.position.Concluded == r.entry.StopTime.UnixNano())
}

// review applies what time and the session have brought.
func (r *receiver) review() {
	r.harvest()
	if r.sub != nil {
		r.reviewSubscription()
		return
	}
	if l := r.outbound.setup.logOf(&r.entry.Terms); l != nil && r.entry.state() == Concluded && r.entry.Push == nil &&
		l.IsSyncedTo(r.entry.StopTime) && r.position.Sequence >= l.Bounds().Next.Sequence-1 {
		r.position.Concluded = r.entry.StopTime.UnixNano()
	}
	if c := r.connection; c != nil && c.owned && c.session == nil && r.ConnectTimeout > 0 && time.Since(r.since) >= r.ConnectTimeout {
		r.giveUp(fmt.Sprintf("no connection within %v (%s)", r.ConnectTimeout, c.failure))
	}
}

// giveUp leaves the receiver disconnected until a reset.
func (r *receiver) giveUp(why string) {
	r.givenUp, r.detail = true, why+"; a reset tries again"
	r.outbound.engine.log.Warn("a receiver is disconnected", "id", r.key.id, "receiver", r.Name, "cause", r.detail)
}

func (r *receiver) reviewSubscription() {
	sub := r.sub
	sub.session.mu.Lock()
	defer sub.session.mu.Unlock()
	switch h := sub.handover; {
	case sub.state != ended:
		sub.checkLag()
	case h.finished:
		r.release()
	case h.answers != sub.session.answers:
		h.answers, h.quietSince = sub.session.answers, time.Now()
	case time.Since(h.quietSince) > confirmTime:
		r.connection.hangUp(fmt.Errorf("the receiver has taken nothing for %v", confirmTime))
	}
}

// harvest moves the position on to what the receiver has acknowledged.
func (r *receiver) harvest() {
	for _, sub := range []*subscription{r.parted, r.sub} {
		if sub != nil {
			sub.session.mu.Lock()
			r.harvestFrom(sub)
			if sub == r.parted && (sub.session.closed || sub.handover.finished) {
				r.parted = nil
			}
			sub.session.mu.Unlock()
		}
	}
}

func (r *receiver) harvestFrom(sub *subscription) {
	if sub.feed != nil || !r.position.isIn(sub.log) {
		return
	}
	r.position.Sequence = max(r.position.Sequence, sub.acknowledged())
	if h := sub.handover; h.finished && !h.concluded.IsZero() {
		r.position.Concluded = h.concluded.UnixNano()
	}
}

// release parts with the subscription, which has ended. The caller holds its session's lock.
func (r *receiver) release() {
	sub := r.sub
	r.harvestFrom(sub)
	r.sent, r.excluded = r.sent+sub.sent, r.excluded+sub.excluded
	if r.sub, r.parted = nil, sub; sub.handover.begun { // or else it has been connecting all along
		r.since = time.Now()
	}
}

// leave takes the receiver off its connection, and tells it why if it is active or suspended.
func (r *receiver) leave(reason snmodel.Reason, detail string) {
	if sub := r.sub; sub != nil {
		sub.session.mu.Lock()
		if sub.state != ended {
			sub.terminate(reason, detail)
		}
		r.release()
		sub.session.mu.Unlock()
	} else if sub := r.parted; r.retargeted && sub != nil { // to the receiver it still runs
		sub.session.mu.Lock()
		sub.session.notify(notice{sub: sub, change: sub.terminated(reason, detail), end: true})
		sub.session.mu.Unlock()
	}
	if r.connection != nil {
		delete(r.connection.receivers, r)
	}
	r.connection, r.retargeted = nil, false
}

// follow gives the receiver its new configuration, and tells it of new terms (section 2.5.3).
func (r *receiver) follow(next *setup, entry *configuredEntry, config Receiver) {
	old := r.entry
	if old == nil || old.route(&r.Receiver) != entry.route(&config) || r.ConnectTimeout != config.ConnectTimeout || entry.fault != nil {
		r.givenUp = false
	}
	r.entry, r.Receiver = entry, config
	sub := r.sub
	if _, why := r.hindrance(next); sub == nil || why != "" || r.connection.route != entry.route(&config) {
		return // tend sees to it
	}
	s := sub.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if sub.state == ended {
		return
	}
	sel := entry.selection(next, s.peer.User)
	if err := mayRead(sel.rights, &entry.Terms); err != nil {
		sub.terminate(snmodel.StreamUnavailable, err.Message)
		return
	}
	if next.logOf(&entry.Terms) != sub.log || !sameFeed(&old.Terms, &entry.Terms) {
		sub.remove()
		r.release()
		r.retargeted = true
		return
	}
	edited := !old.samePolicy(&entry.Configured) || old.filter != entry.filter
	if !edited && sel.rights == sub.selection.rights {
		return
	}
	sub.terms = entry.terms
	sub.reselect(sel)
	if !old.StopTime.Equal(entry.StopTime) {
		sub.setStopTime(entry.StopTime)
	}
	sub.dependOn(entry.Dependency)
	if edited {
		sub.tellModified()
	}
}

func (c *configuredEntry) selection(s *setup, user string) selection {
	sel := selection{device: c.Device, stop: c.StopTime, filter: c.filter, rights: receiverRights(s, user)}
	if stream := s.streams[c.Stream]; stream != nil && !stream.ownsLog() {
		sel.stream = stream.Name
	}
	sel.setForm(c.transport.Form(c.ID, &c.terms), c.terms.Encoding)
	return sel
}

// reset sends subscription-started again, or else lets the receiver be dialled again.
func (r *receiver) reset() {
	r.givenUp, r.since = false, time.Now()
	if sub := r.sub; sub != nil {
		sub.session.mu.Lock()
		defer sub.session.mu.Unlock()
		if sub.state != ended && sub.handover.starts == 0 {
			var missed snmodel.Span
			if sub.state == suspended {
				missed = sub.skipLost()
			}
			sub.start(missed)
		}
	}
}

func (r *receiver) status() ReceiverStatus {
	r.harvest()
	status := ReceiverStatus{Name: r.Name, Owner: r.User, Sent: r.sent, Excluded: r.excluded, State: Disconnected, Detail: r.detail}
	if c := r.connection; c != nil {
		if status.State = Connecting; c.session == nil {
			status.Detail = c.failure
		}
		if c.owned {
			status.Gateway = r.outbound.engine.gatewayName()
		}
	}
	if sub := r.sub; sub != nil {
		sub.session.mu.Lock()
		defer sub.session.mu.Unlock()
		status.Owner, status.Sent, status.Excluded = sub.session.peer.User, r.sent+sub.sent, r.excluded+sub.excluded
		switch {
		case sub.handover.starts > 0:
		case sub.state == suspended:
			status.State, status.Suspended = Suspended, true
		case sub.state == active || !sub.handover.concluded.IsZero():
			status.State = Active
		}
	}
	if l := r.outbound.setup.logOf(&r.entry.Terms); l != nil && r.entry.Push == nil {
		end := l.Bounds().Next.Sequence - 1
		if status.Sequence = r.position.Sequence; !r.isDone() {
			status.Lag = end - min(end, status.Sequence)
		}
	}
	return status
}
