package mirror

import (
	"cmp"
	"maps"
	"slices"

	"github.com/yangbridge/yangbridge/gateway/internal/push"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	// maxQueued is the bytes of changes that wait for one watcher before further ones are merged.
	maxQueued = 8 << 20
	// changeWeight is what a change takes beside its trees.
	changeWeight = 256
)

// Change takes the state of a device from one version to a later one.
type Change struct {
	Stream, Device string
	Timestamp      int64
	// Before and After are the two versions, without the branches that neither differ nor were sent.
	Before, After []snmodel.Node
	// Unsent is Before without the values that the device has sent again unchanged. Its difference
	// from After is the update as the device sent it, with what that has removed.
	Unsent []snmodel.Node
	// Incomplete is [State.Incomplete], if that has changed.
	Incomplete string
}

func newChange(before, after *State, sent push.Trees) *Change {
	d := push.Compare(before.Trees, after.Trees, sent)
	c := &Change{Stream: after.Stream, Device: after.Device, Timestamp: after.Timestamp, Before: d.Before, After: d.After, Unsent: d.Unsent}
	if after.Incomplete != before.Incomplete {
		c.Incomplete = after.Incomplete
	}
	return c
}

func (c *Change) weight() int {
	return changeWeight + push.Growth(nil, c.Before) + push.Growth(nil, c.After) + len(c.Incomplete)
}

// Watcher gets the changes of some devices. It never slows the mirror: while it is behind, it gets
// one change for each device in place of many, and holds on to one earlier version of each.
type Watcher struct {
	mirror *Mirror
	scope  scope
	ready  chan struct{}

	// The mirror's lock guards the rest.
	queue  []*Change
	queued int
	behind map[origin][2]*State // the versions before and after
}

// Watch returns the present [Mirror.States], and a Watcher of all changes after them. The caller
// closes it.
func (m *Mirror) Watch(stream, device string) ([]*State, *Watcher) {
	w := &Watcher{mirror: m, scope: m.scope(stream, device), ready: make(chan struct{}, 1)}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.watchers[device] == nil {
		m.watchers[device] = map[*Watcher]bool{}
	}
	m.watchers[device][w] = true
	return m.statesOf(w.scope), w
}

// Close ends the watching.
func (w *Watcher) Close() {
	m, device := w.mirror, w.scope.device
	m.mu.Lock()
	defer m.mu.Unlock()
	if delete(m.watchers[device], w); len(m.watchers[device]) == 0 {
		delete(m.watchers, device)
	}
}

// Ready receives a value when Take may have something.
func (w *Watcher) Ready() <-chan struct{} { return w.ready }

// Take returns the changes since the last call, in order for each device.
func (w *Watcher) Take() []*Change {
	changes, _ := w.take(false)
	return changes
}

// Settle is Take, and also returns the states that the changes lead to.
func (w *Watcher) Settle() ([]*Change, []*State) { return w.take(true) }

func (w *Watcher) take(withStates bool) (changes []*Change, states []*State) {
	w.mirror.mu.Lock()
	changes, behind := w.queue, w.behind
	w.queue, w.queued, w.behind = nil, 0, nil
	if withStates {
		states = w.mirror.statesOf(w.scope)
	}
	w.mirror.mu.Unlock()
	for _, o := range slices.SortedFunc(maps.Keys(behind), func(a, b origin) int { return cmp.Compare(a.Device, b.Device) }) {
		changes = append(changes, newChange(behind[o][0], behind[o][1], nil))
	}
	return changes, states
}

func (w *Watcher) add(o origin, before, after *State, c *Change, weight int) {
	if w.behind == nil && w.queued < maxQueued {
		w.queue, w.queued = append(w.queue, c), w.queued+weight
	} else {
		if w.behind == nil {
			w.behind = map[origin][2]*State{}
		}
		// A device that has come and gone meanwhile must leave nothing here.
		if before = cmp.Or(w.behind[o][0], before); before.isEmpty() && after.isEmpty() {
			delete(w.behind, o)
		} else {
			w.behind[o] = [2]*State{before, after}
		}
	}
	select {
	case w.ready <- struct{}{}:
	default:
	}
}

func (s *State) isEmpty() bool { return len(s.Trees) == 0 && s.Incomplete == "" }

// publish shows readers what a device holds now. The caller holds m.work.
func (m *Mirror) publish(d *device, sent push.Trees) {
	before, after := d.state, d.newState()
	d.state, m.unsaved[d.origin] = after, true
	grown := d.reweigh()
	if len(d.subscriptions) == 0 {
		delete(m.devices, d.origin)
		grown -= d.weight
	}

	var change *Change
	var weight int
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.watchers[""])+len(m.watchers[d.Device]) > 0 {
		m.mu.Unlock()
		change = newChange(before, after, sent)
		weight = change.weight()
		m.mu.Lock()
	}
	m.bytes, m.count = m.bytes+grown, len(m.devices)
	if m.states[d.Device] == nil {
		m.states[d.Device] = map[origin]*State{}
	}
	if m.states[d.Device][d.origin] = after; after.isEmpty() {
		if delete(m.states[d.Device], d.origin); len(m.states[d.Device]) == 0 {
			delete(m.states, d.Device)
		}
	}
	m.observers.tell(d.Device, m.states[d.Device])
	if change == nil || len(change.Before)+len(change.After)+len(change.Incomplete) == 0 {
		return
	}
	for _, name := range []string{"", d.Device} {
		for w := range m.watchers[name] {
			if w.scope.holds(d.origin) {
				w.add(d.origin, before, after, change, weight)
			}
		}
	}
}
