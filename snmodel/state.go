package snmodel

import (
	"strconv"
	"time"
)

// ChangeKind is the name of a subscription state change notification (RFC 8639 section 2.7).
type ChangeKind string

// The state changes. Only a configured subscription has subscription-started.
const (
	SubscriptionStarted    ChangeKind = "subscription-started"
	SubscriptionModified   ChangeKind = "subscription-modified"
	SubscriptionTerminated ChangeKind = "subscription-terminated"
	SubscriptionSuspended  ChangeKind = "subscription-suspended"
	SubscriptionResumed    ChangeKind = "subscription-resumed"
	SubscriptionCompleted  ChangeKind = "subscription-completed"
	ReplayCompleted        ChangeKind = "replay-completed"
)

// Span is a range of sequence numbers, both ends included. The zero Span is empty.
type Span struct{ First, Last uint64 }

// StateChange is a subscription state change notification. It is never part of a stream.
type StateChange struct {
	Kind ChangeKind
	ID   uint32
	Time time.Time
	// Reason and Detail say why a subscription was suspended or terminated.
	Reason Reason
	Detail string
	// Missed is the records that a suspension passed over. It is set on the change that ends the
	// suspension: subscription-resumed, or subscription-modified. On subscription-started it is the
	// records that were lost to the receiver.
	Missed Span
	// Terms are those of a started or modified subscription. On subscription-started, AfterSequence
	// is the record after which delivery goes on.
	Terms *Terms
	// Filter is the node for the XPath or subtree filter of a started or modified subscription that
	// has a filter, also of a named one.
	Filter *Node
	// ReplayPreviousEventTime is set on subscription-started if the log has records from before a
	// configured replay (RFC 8639 section 2.5.6).
	ReplayPreviousEventTime time.Time
}

// Event returns the state change as the notification that ietf-subscribed-notifications defines,
// with the leaves that the yangbridge module adds.
func (c *StateChange) Event() Event {
	sn, yb := SubscribedNotifications, Yangbridge
	nodes := []Node{sn.Leaf("id", Uint32, decimal(c.ID))}
	if c.Reason != "" {
		nodes = append(nodes, sn.IdentityLeaf("reason", c.Reason.Module(), string(c.Reason)))
	}
	if c.Filter != nil {
		nodes = append(nodes, *c.Filter)
	}
	if c.Terms != nil {
		nodes = c.Terms.appendNodes(nodes)
	}
	if t := c.ReplayPreviousEventTime; !t.IsZero() {
		nodes = append(nodes, sn.Leaf("replay-previous-event-time", String, FormatTime(t)))
	}
	if c.Detail != "" {
		nodes = append(nodes, yb.Leaf("detail", String, c.Detail))
	}
	if c.Missed != (Span{}) {
		nodes = append(nodes,
			yb.Leaf("first-missed-sequence", Uint64, decimal(c.Missed.First)),
			yb.Leaf("last-missed-sequence", Uint64, decimal(c.Missed.Last)))
	}
	return Event{Time: c.Time, Root: sn.Notification(string(c.Kind), nodes...)}
}

// appendNodes appends the leaves for all terms but the filter.
func (t *Terms) appendNodes(nodes []Node) []Node {
	sn, yb := SubscribedNotifications, Yangbridge
	add := func(present bool, n Node) {
		if present {
			nodes = append(nodes, n)
		}
	}
	add(t.Push == nil, sn.Leaf("stream", String, t.Stream))
	if t.Push != nil {
		nodes = append(nodes, t.Push.Nodes()...)
	}
	add(!t.ReplayStartTime.IsZero(), sn.Leaf("replay-start-time", String, FormatTime(t.ReplayStartTime)))
	add(!t.StopTime.IsZero(), sn.Leaf("stop-time", String, FormatTime(t.StopTime)))
	add(t.DSCP != 0, sn.Leaf("dscp", Uint8, decimal(t.DSCP)))
	add(t.Weighting != 0, sn.Leaf("weighting", Uint8, decimal(t.Weighting)))
	add(t.Dependency != 0, sn.Leaf("dependency", Uint32, decimal(t.Dependency)))
	add(t.Encoding != "", sn.IdentityLeaf("encoding", t.Encoding.Module(), string(t.Encoding)))
	add(t.Transport != "", sn.IdentityLeaf("transport", yb, string(t.Transport)))
	add(t.Purpose != "", sn.Leaf("purpose", String, t.Purpose))
	add(t.Device != "", yb.Leaf("device", String, t.Device))
	if t.AfterSequence != nil {
		add(true, yb.Leaf("after-sequence", Uint64, decimal(*t.AfterSequence)))
	}
	return nodes
}

func decimal[N ~uint8 | ~uint32 | ~uint64](n N) string { return strconv.FormatUint(uint64(n), 10) }
