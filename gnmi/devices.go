package gnmi

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/gateway/mirror"
	"github.com/yangbridge/yangbridge/gnmi/internal/encode"
	"github.com/yangbridge/yangbridge/gnmi/internal/paths"
	"github.com/yangbridge/yangbridge/snmodel"
)

// feed streams one path of the devices' state.
type feed struct {
	path  paths.Path
	state *encode.State
	// sampled is set for SAMPLE, and asSent for TARGET_DEFINED.
	sampled, asSent bool
	timing
	// last is what the client of a sampled feed has.
	last map[owner][]snmodel.Node
}

// owner says whose state it is.
type owner struct{ stream, device string }

func (f *feed) concerns(trees []snmodel.Node) bool { return mayEnter(&f.path, trees) }

func mayEnter(path *paths.Path, trees []snmodel.Node) bool {
	return slices.ContainsFunc(trees, func(n snmodel.Node) bool { return path.MayEnter(n.Module.Name, n.Name) })
}

// reader is a user's view of the devices' state, under the rules of one moment.
type reader struct {
	*Server
	rights *access.Rights
}

func (s *Server) readerFor(user string) reader { return reader{s, s.engine.Rights(user)} }

func (r reader) readable(o owner, trees []snmodel.Node) []snmodel.Node {
	if r.rights == nil {
		return trees
	}
	return r.rights.Readable(o.stream, o.device, trees, r.engine.Schema(o.device))
}

func (r reader) snapshot(o owner, trees []snmodel.Node, timestamp int64) encode.Snapshot {
	return encode.Snapshot{Time: time.Unix(0, timestamp), Device: o.device, Trees: r.readable(o, trees)}
}

// notice returns the event that says why a device's state is incomplete, if it is and the user may know.
func (r reader) notice(o owner, why string) *snmodel.Record {
	if why == "" || !r.rights.MayReadDevice(o.device) || !r.rights.MayReadStream(o.stream) {
		return nil
	}
	root := snmodel.Yangbridge.Notification("state-incomplete", snmodel.Yangbridge.Leaf("detail", snmodel.String, why))
	return &snmodel.Record{Device: o.device, Event: snmodel.Event{Time: time.Now(), Root: root}}
}

// states returns the state of a target's devices, with all that was published before the call.
func (r reader) states(ctx context.Context, target *paths.Target) []*mirror.State {
	stream := cmp.Or(target.Stream, snmodel.DefaultStream)
	if r.mirror == nil || !r.rights.MayReadStream(stream) {
		return nil
	}
	r.mirror.Sync(ctx, stream)
	return r.mirror.States(stream, target.Device)
}

func ownerOf(s *mirror.State) owner { return owner{s.Stream, s.Device} }

// backfill keeps a change in one stream from deleting what the device has in the others that the
// call reads. before and after are readable.
func (c *call) backfill(r reader, o owner, before, after []snmodel.Node) []snmodel.Node {
	if len(before) == 0 {
		return after
	}
	for _, other := range slices.Backward(r.mirror.States(c.terms.Stream, o.device)) {
		if other.Stream != o.stream {
			after = mirror.Backfill(before, after, r.readable(ownerOf(other), other.Trees))
		}
	}
	return after
}

// sendValues sends the leaves of a state that differ from those before, each with the time of the
// subscription that it came by.
func (c *call) sendValues(r reader, form *encode.State, state *mirror.State, before []snmodel.Node) error {
	for _, part := range state.Parts() {
		if err := form.Changes(before, r.snapshot(ownerOf(state), part.Trees, part.Timestamp), encode.Updates, c.send); err != nil {
			return err
		}
	}
	return nil
}

// sendPath sends all leaves that a path takes in.
func (c *call) sendPath(r reader, path *paths.Path, states []*mirror.State) error {
	form := encode.NewState(c.style, *path)
	for _, state := range states {
		if mayEnter(path, state.Trees) {
			if err := c.sendValues(r, form, state, nil); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *call) sendNotice(r reader, o owner, why string) error {
	if notice := r.notice(o, why); notice != nil {
		form := encode.Events{Style: c.style, Paths: paths.Everything}
		return c.send(form.Append(nil, notice))
	}
	return nil
}

// sendNotices tells of the states that are incomplete, unless the client has been told the same.
func (c *call) sendNotices(r reader, states []*mirror.State) error {
	before := c.told
	c.told = nil
	for _, state := range states {
		if o := ownerOf(state); state.Incomplete != "" {
			if c.told == nil {
				c.told = map[owner]string{}
			}
			if c.told[o] = state.Incomplete; before[o] != state.Incomplete {
				if err := c.sendNotice(r, o, state.Incomplete); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// beginFeeds sends the initial values of the devices' state, and watches it from exactly there.
func (c *call) beginFeeds(ctx context.Context, now time.Time) error {
	if len(c.feeds) == 0 {
		return nil
	}
	r := c.server.readerFor(c.peer.User)
	var states []*mirror.State
	if slices.ContainsFunc(c.feeds, func(f *feed) bool { return !f.sampled }) {
		c.server.mirror.Sync(ctx, c.terms.Stream)
		states, c.watcher = c.server.mirror.Watch(c.terms.Stream, c.terms.Device)
	} else {
		states = r.states(ctx, &c.style.Target)
	}
	for _, f := range c.feeds {
		var err error
		switch f.start(now); {
		case f.sampled && c.updatesOnly:
			f.last = map[owner][]snmodel.Node{}
			for _, state := range states {
				if f.concerns(state.Trees) {
					f.last[ownerOf(state)] = r.readable(ownerOf(state), state.Trees)
				}
			}
		case f.sampled:
			err = c.sample(r, f, states, true)
		case !c.updatesOnly:
			err = c.sendPath(r, &f.path, states)
		}
		if err != nil {
			return err
		}
	}
	return c.sendNotices(r, states)
}

// sendChanges serves the feeds that are not sampled.
func (c *call) sendChanges(changes []*mirror.Change) error {
	for i, change := range changes {
		r, o := c.server.readerFor(c.peer.User), owner{change.Stream, change.Device}
		changes[i] = nil
		for _, f := range c.feeds {
			if f.sampled || !f.concerns(change.Before) && !f.concerns(change.After) {
				continue
			}
			before := change.Before
			if f.asSent {
				before = change.Unsent
			}
			before = r.readable(o, before)
			now := r.snapshot(o, change.After, change.Timestamp)
			now.Trees = c.backfill(r, o, before, now.Trees)
			if err := f.state.Changes(before, now, encode.Changed, c.send); err != nil {
				return err
			}
		}
		if err := c.sendNotice(r, o, change.Incomplete); err != nil {
			return err
		}
	}
	return nil
}

// lookAtFeeds serves the samples and heartbeats that are due.
func (c *call) lookAtFeeds(ctx context.Context, now time.Time) (err error) {
	r := c.server.readerFor(c.peer.User)
	var states []*mirror.State
	read := false
	for _, f := range c.feeds {
		look, repeat := f.look.take(now), f.repeat.take(now)
		switch {
		case read || !look && !repeat:
		case c.watcher != nil: // no change that is still to be sent may be older than the values
			var changes []*mirror.Change
			changes, states = c.watcher.Settle()
			read, err = true, c.sendChanges(changes)
		default:
			states = r.states(ctx, &c.style.Target)
			read, err = true, c.sendNotices(r, states)
		}
		switch {
		case err != nil || !look && !repeat:
		case f.sampled:
			err = c.sample(r, f, states, repeat)
		default:
			err = c.sendPath(r, &f.path, states)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sample sends the deletes since the last sample, and the leaves that have changed or, with all, each.
func (c *call) sample(r reader, f *feed, states []*mirror.State, all bool) error {
	last := f.last
	f.last = map[owner][]snmodel.Node{}
	for _, state := range states {
		o := ownerOf(state)
		before := last[o]
		if before == nil && !f.concerns(state.Trees) {
			continue
		}
		delete(last, o)
		now := r.snapshot(o, state.Trees, state.Timestamp)
		f.last[o] = now.Trees
		if err := c.sendGone(r, f, o, before, now); err != nil {
			return err
		}
		if all {
			before = nil
		}
		if err := c.sendValues(r, f.state, state, before); err != nil {
			return err
		}
	}
	for _, o := range slices.SortedFunc(maps.Keys(last), func(a, b owner) int { return cmp.Compare(a.device, b.device) }) {
		if err := c.sendGone(r, f, o, last[o], encode.Snapshot{Time: time.Now(), Device: o.device}); err != nil {
			return err
		}
	}
	return nil
}

// sendGone sends the deletes between two samples or, for what another stream still has, the values there.
func (c *call) sendGone(r reader, f *feed, o owner, before []snmodel.Node, now encode.Snapshot) error {
	own := now.Trees
	now.Trees = c.backfill(r, o, before, own)
	if err := f.state.Changes(before, now, encode.Deletes, c.send); err != nil {
		return err
	}
	return f.state.Changes(own, now, encode.Updates, c.send)
}
