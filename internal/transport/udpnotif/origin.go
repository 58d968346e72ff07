package udpnotif

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/yangbridge/yangbridge/internal/transport/udpnotif/internal/loss"
	"github.com/yangbridge/yangbridge/snmodel"
)

// maxFollowed bounds the hostnames, and the counts of ids, that are kept for one address.
const maxFollowed = 1024

// origin is what the messages of one address have shown of the device behind it, or of the devices,
// if it is a relay.
type origin struct {
	// device is that of the last message.
	device string
	// hostname is the last that any publisher gave. It stands in for a missing one until the
	// address turns out to be a relay.
	hostname  string
	relay     bool
	hostnames map[uint32]string

	publishers map[publisherKey]*loss.Publisher
	followed   int // the sum of the publishers' sizes
}

type publisherKey struct {
	device string
	id     uint32
}

// name returns the hostname for a publisher's message, which gave the one passed or none.
func (o *origin) name(publisher uint32, given string) string {
	if given == "" {
		return cmp.Or(o.hostnames[publisher], o.soleName())
	}
	given = given[:min(len(given), snmodel.MaxNameLength)]
	if given == o.hostname && o.hostnames[publisher] == given {
		return o.hostname
	}
	if o.hostnames == nil || len(o.hostnames) == maxFollowed {
		o.hostnames = map[uint32]string{}
	}
	// A new name from the publisher that gave the last one is a renaming.
	o.relay = o.relay || given != o.hostname && o.hostnames[publisher] != o.hostname
	o.hostname = strings.Clone(given)
	o.hostnames[publisher] = o.hostname
	return o.hostname
}

// soleName returns the hostname of the only device at the address, or "".
func (o *origin) soleName() string {
	if o.relay {
		return ""
	}
	return o.hostname
}

// observe follows a message's id, and reports whether it starts a subscription that was running.
func (o *origin) observe(key publisherKey, m loss.Message) (startedAgain bool) {
	if o.publishers == nil || o.followed >= maxFollowed {
		o.publishers, o.followed = map[publisherKey]*loss.Publisher{}, 0
	}
	p := o.publishers[key]
	if p == nil {
		p = new(loss.Publisher)
		o.publishers[key] = p
	} else {
		o.followed -= p.Size()
	}
	startedAgain = p.Observe(m)
	o.followed += p.Size()
	return startedAgain
}

// The modules whose notifications name a subscription.
var (
	subscribedNotifications = standardModule("ietf-subscribed-notifications")
	yangPush                = standardModule("ietf-yang-push")
)

func standardModule(name string) snmodel.Module {
	return snmodel.Module{Name: name, Namespace: "urn:ietf:params:xml:ns:yang:" + name}
}

func belongsTo(n *snmodel.Node, m snmodel.Module) bool {
	return n.Module.Name == m.Name || n.Module.Namespace == m.Namespace
}

// classify says what a notification means for its subscription, and which that is.
func classify(n *snmodel.Node) (kind loss.Kind, subscription uint32) {
	switch {
	case belongsTo(n, yangPush):
		kind = loss.Update
	case !belongsTo(n, subscribedNotifications):
		return loss.Event, 0
	case n.Name == "subscription-started":
		kind = loss.Started
	case n.Name == "subscription-terminated", n.Name == "subscription-completed":
		kind = loss.Ended
	default:
		kind = loss.Changed
	}
	if leaf := cmp.Or(n.Child("id"), n.Child("subscription-id")); leaf != nil {
		if id, err := strconv.ParseUint(leaf.Value, 10, 32); err == nil {
			return kind, uint32(id)
		}
	}
	return loss.Event, 0
}

// interruption says why a change of a subscription's state means loss, or returns "".
func interruption(n *snmodel.Node, subscription uint32, startedAgain bool) string {
	var what string
	switch {
	case startedAgain:
		return fmt.Sprintf("the device has started subscription %d again", subscription)
	case n.Name == "subscription-suspended":
		what = "suspended"
	case n.Name == "subscription-terminated":
		what = "terminated"
	default:
		return ""
	}
	text := fmt.Sprintf("the device has %s subscription %d", what, subscription)
	if reason := n.Child("reason"); reason != nil {
		text += fmt.Sprintf(" (%.100s)", reason.Value)
	}
	return text
}
