package mirror

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/gateway/internal/push"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// What a device, a subscription or source, and a list's learned keys take beside their trees.
const deviceWeight, sourceWeight, keysWeight = 1 << 10, 512, 1 << 10

// device is what a [State] is made from. Mirror.work guards it.
type device struct {
	origin
	// sequence and timestamp are those of the last record applied.
	sequence      uint64
	timestamp     int64
	subscriptions []*subscription
	keys          map[string][]string
	// schema is the one that its trees were read with.
	schema *schema.Set

	state *State
	// weight is all its bytes, and overhead those that are not in trees.
	weight, overhead int
	// removed is the sources whose weight is still counted.
	removed []*source
}

func newDevice(o origin) *device {
	o.Stream, o.Device = strings.Clone(o.Stream), strings.Clone(o.Device)
	return &device{origin: o, state: new(State)}
}

func (d *device) sources(yield func(*subscription, *source) bool) {
	for _, sub := range d.subscriptions {
		for _, s := range sub.Sources {
			if !yield(sub, s) {
				return
			}
		}
	}
}

// remove forgets a source and, with its last source, a subscription. A nil source stands for all.
func (d *device) remove(sub *subscription, s *source) {
	sub.Sources = slices.DeleteFunc(sub.Sources, func(other *source) bool {
		if s == nil || other == s {
			d.removed = append(d.removed, other)
		}
		return s == nil || other == s
	})
	if len(sub.Sources) == 0 {
		d.subscriptions = slices.DeleteFunc(d.subscriptions, func(other *subscription) bool { return other == sub })
	}
}

func (d *device) newState() *State {
	state := &State{Stream: d.Stream, Device: d.Device, Timestamp: d.timestamp}
	for _, s := range d.sources {
		if state.Incomplete = cmp.Or(state.Incomplete, s.Lack); len(s.held) > 0 {
			state.Trees = push.Join(state.Trees, s.held, push.Beside)
			state.sources = append(state.sources, Part{s.held, s.Timestamp})
		}
	}
	return state
}

// reweigh brings the device's weight up to date, and returns by how much it has grown.
func (d *device) reweigh() int {
	overhead := deviceWeight + keysWeight*len(d.keys) + sourceWeight*len(d.subscriptions)
	grown := 0
	for _, s := range d.sources {
		overhead += sourceWeight
		grown += push.Growth(s.weighed[0], s.held) + push.Growth(s.weighed[1], s.round)
		s.weighed = [2]push.Trees{s.held, s.round}
	}
	for _, s := range d.removed {
		grown += push.Growth(s.weighed[0], nil) + push.Growth(s.weighed[1], nil)
	}
	grown += overhead - d.overhead
	d.weight, d.overhead, d.removed = d.weight+grown, overhead, nil
	return grown
}

// short returns a copy of a name or id that a device has given, of a bounded length.
func short(text string) string { return strings.Clone(text[:min(len(text), snmodel.MaxNameLength)]) }

func subscriptionID(root *snmodel.Node) string {
	return short(cmp.Or(push.Text(root, "id"), push.Text(root, "subscription-id"), push.Text(root, "identifier")))
}

// subscription returns the one that a record belongs to. A source that subscribes by itself gets new
// ids with each connection, and so marks its records with the name that it was configured with.
func (d *device) subscription(root *snmodel.Node) *subscription {
	name, named := subscriptionID(root), false
	if root.Extra != nil {
		for _, a := range root.Extra.Annotations {
			if a.Module.Name == snmodel.Yangbridge.Name && a.Name == "subscription" {
				name, named = short(a.Value), true
			}
		}
	}
	for _, sub := range d.subscriptions {
		if sub.Name == name && sub.Named == named {
			return sub
		}
	}
	sub := &subscription{Name: name, Named: named}
	d.subscriptions = append(d.subscriptions, sub)
	return sub
}

func (sub *subscription) source(root *snmodel.Node) *source {
	publisher := short(push.Text(root, "message-publisher-id"))
	if i := slices.IndexFunc(sub.Sources, func(s *source) bool { return s.Publisher == publisher }); i >= 0 {
		return sub.Sources[i]
	}
	if !push.IsFull(root) && len(sub.Sources) > 0 { // so that the next full update replaces what it writes
		return sub.Sources[0]
	}
	s := &source{Publisher: publisher}
	sub.Sources = append(sub.Sources, s)
	return s
}

func isStateChange(root *snmodel.Node) bool {
	switch root.Name {
	case "subscription-started", "subscription-modified", "subscription-terminated", "subscription-completed":
		return root.Module.Name == snmodel.SubscribedNotifications.Name || root.Module.Name == "ietf-event-notifications"
	}
	return false
}

// stateChange applies what the device says of one of its subscriptions.
func (d *device) stateChange(root *snmodel.Node) {
	sub, periodic := d.subscription(root), root.Child("periodic")
	sub.Period, sub.OnChange = 0, root.Child("on-change") != nil
	if periodic != nil {
		centiseconds, _ := strconv.ParseUint(push.Text(periodic, "period"), 10, 32)
		sub.Period = time.Duration(centiseconds) * 10 * time.Millisecond
	}
	for _, s := range sub.Sources {
		s.Modified = root.Name == "subscription-modified" && (s.Modified || !s.Restarted)
		s.Restarted = true
	}
	ended := root.Name == "subscription-terminated" || root.Name == "subscription-completed"
	if ended || len(sub.Sources) == 0 && periodic == nil && !sub.OnChange {
		d.remove(sub, nil)
	}
}

func isReport(root *snmodel.Node) bool {
	return root.Name == "source-state" && root.Module.Name == snmodel.Yangbridge.Name
}

// report applies what a source of the gateway says of the device, and reports whether that bore on it.
func (d *device) report(root *snmodel.Node) (bore bool) {
	state, name := push.Text(root, "state"), short(push.Text(root, "subscription"))
	for sub, s := range d.sources {
		switch {
		case state == "connected" && sub.Named && sub.Name == name: // the id may be the same as before
			s.Restarted, s.Modified, bore = true, false, true
		case state == "loss" && (name == "" || sub.Name == name) && (s.Patched || sub.OnChange):
			s.Lack, bore = sub.missedChanges(), true
		}
	}
	return bore
}

func (sub *subscription) missedChanges() string {
	return "changes of the subscription " + sub.Name + " may have been lost on their way from the device"
}

// update applies a push-update or push-change-update, as far as it can be read, and returns the
// data that it has written.
func (d *device) update(r *snmodel.Record, reader *push.Reader) (sent push.Trees, err error) {
	root, id := &r.Root, subscriptionID(&r.Root)
	sub := d.subscription(root)
	s, incomplete := sub.source(root), root.Child("incomplete-update") != nil
	if push.IsFull(root) {
		if sent, err = reader.Contents(root); err != nil {
			sent, incomplete = nil, true
		}
		d.reread(reader)
		s.update(sub, id, r.Timestamp, sent, incomplete)
	} else {
		edits, fault := reader.Edits(root, d.state.Trees)
		d.reread(reader)
		s.Patched, s.Repeats = true, false
		if sub.Named && s.Restarted && !s.Modified { // no full update has followed the outage
			s.Lack = sub.missedChanges()
		}
		err = cmp.Or(fault, s.patch(edits))
		removals := push.Removals(edits)
		for _, other := range sub.Sources {
			if other != s {
				err = cmp.Or(err, other.patch(removals))
			}
		}
		sent, _ = push.Patch(nil, edits) // it says only what is sent again though it has not changed
	}
	s.ID, s.Timestamp, s.Received = id, r.Timestamp, r.Received
	if err != nil {
		s.Lack = "an update of the subscription " + sub.Name + " could not be read"
	} else if incomplete {
		s.Lack = "the device has marked an update of the subscription " + sub.Name + " as incomplete"
	}
	d.share(s, sent)
	return sent, err
}

// share gives the other sources that hold the same leaves their new values, so that the latest
// value shows whichever source is asked.
func (d *device) share(from *source, sent push.Trees) {
	var values push.Trees
	for _, s := range d.sources {
		if s == from {
			continue
		}
		if values == nil { // an edit of a leaf-list has only some of its entries
			values, _ = push.Divide(from.held, sent)
		}
		s.change(func(held push.Trees) push.Trees { return push.Refresh(held, values) })
	}
}

// reread gives the data that is held the types and keys that have become known since it came.
func (d *device) reread(reader *push.Reader) {
	if d.schema != reader.Schema || reader.Learned {
		d.schema, d.keys = reader.Schema, reader.Keys
		for _, s := range d.sources {
			s.change(reader.Reread)
		}
	}
}
