package snmodel

import (
	"fmt"
	"time"
	"unicode"
	"unicode/utf8"
)

// DefaultStream is the stream that RFC 8639 section 2.1 reserves. It holds every event that is not
// published to a stream excluded from it.
const DefaultStream = "NETCONF"

// Event is one YANG notification.
type Event struct {
	// Time is the eventTime. The zero Time means that the message had none; the gateway then uses
	// the time of arrival.
	Time time.Time
	// Root is the notification or, for one defined inside containers and lists, its outermost
	// ancestor (RFC 7950 section 7.16.2). Exactly one node of the tree has the kind Notification.
	Root Node
	// Untyped marks an event that has no schema or breaks it. Its nodes that fit a schema keep
	// their types, and the others hold their text as it came.
	Untyped bool
}

// AppendPath appends the nodes from the event's root down to its notification, both included.
// A tree with no notification node gives its root alone.
func (e *Event) AppendPath(path []*Node) []*Node {
	if found, ok := appendPath(path, &e.Root); ok {
		return found
	}
	return append(path, &e.Root)
}

func appendPath(path []*Node, n *Node) ([]*Node, bool) {
	path = append(path, n)
	if n.Kind == Notification {
		return path, true
	}
	for i := range n.Children {
		if c := &n.Children[i]; c.Type == NoValue {
			if found, ok := appendPath(path, c); ok {
				return found, true
			}
		}
	}
	return nil, false
}

// Notification returns the event's notification node.
func (e *Event) Notification() *Node {
	var room [8]*Node
	path := e.AppendPath(room[:0])
	return path[len(path)-1]
}

// Record is an event that has its place in a log.
type Record struct {
	Event
	// Sequence numbers the records of a log from 1, with no gaps.
	Sequence uint64
	Device   string
	// Stream is the stream that the event was published to.
	Stream string
	// Received is when the gateway appended the record.
	Received time.Time
	// Timestamp is the event time in nanoseconds since 1970, moved on by a few where that sets it
	// apart from the device's other events. It is fixed when the record is appended.
	Timestamp int64
}

// MaxNameLength is the longest name, in bytes, of a device, stream, filter or producer.
const MaxNameLength = 255

// CheckName reports why name cannot name a device or a stream. The characters '@' and '*' have a
// meaning in gNMI targets.
func CheckName(name string) error {
	switch {
	case name == "":
		return fmt.Errorf("the name is empty")
	case len(name) > MaxNameLength:
		return fmt.Errorf("the name has %d bytes; the limit is %d", len(name), MaxNameLength)
	case !utf8.ValidString(name):
		return fmt.Errorf("the name %q is not UTF-8", name)
	}
	for _, r := range name {
		if r == '@' || r == '*' || unicode.IsControl(r) {
			return fmt.Errorf("the name %q holds %q, which names cannot", name, r)
		}
	}
	return nil
}
