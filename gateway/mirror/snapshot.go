package mirror

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/internal/push"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	// saveInterval bounds how much of a log is read again after a crash.
	saveInterval  = time.Minute
	formatVersion = 1
)

// checkpoint says that the snapshots of a log's devices hold all its records up to a sequence. Each
// may hold later ones too.
type checkpoint struct {
	Version  int       `json:"version"`
	Created  time.Time `json:"created"`
	Sequence uint64    `json:"sequence"`
	// Devices has a stream and a device for each snapshot.
	Devices [][2]string `json:"devices"`
}

// snapshot is the stored form of a device.
type snapshot struct {
	Sequence      uint64              `json:"sequence"`
	Timestamp     int64               `json:"timestamp"`
	Subscriptions []*subscription     `json:"subscriptions"`
	Keys          map[string][]string `json:"keys,omitempty"`
	Defs          []*snmodel.Def      `json:"defs"`
	// Data has an entry for each source, in order.
	Data []sourceData `json:"data"`
}

type sourceData struct {
	Held    []storedNode `json:"held"`
	Round   []storedNode `json:"round,omitempty"`
	Lingers bool         `json:"lingers,omitempty"`
}

type storedNode struct {
	Def      int            `json:"d"`
	Type     snmodel.Type   `json:"t,omitempty"`
	Value    string         `json:"v,omitempty"`
	Children []storedNode   `json:"c,omitempty"`
	Extra    *snmodel.Extra `json:"x,omitempty"`
}

// key names a snapshot. No name has a line break.
func (o origin) key() string { return o.Log + "\n" + o.Stream + "\n" + o.Device }

// freeze copies what may change of a device. Its trees never do.
func (d *device) freeze() *snapshot {
	s := &snapshot{Sequence: d.sequence, Timestamp: d.timestamp, Keys: d.keys}
	for _, sub := range d.subscriptions {
		frozen := *sub
		frozen.Sources = nil
		for _, source := range sub.Sources {
			frozen.Sources = append(frozen.Sources, new(*source))
		}
		s.Subscriptions = append(s.Subscriptions, &frozen)
	}
	return s
}

func (s *snapshot) marshal() ([]byte, error) {
	type name struct {
		module     snmodel.Module
		name, keys string
		kind       snmodel.Kind
	}
	defs := map[name]int{}
	var pack func(push.Trees) []storedNode
	pack = func(trees push.Trees) []storedNode {
		nodes := make([]storedNode, len(trees))
		for i, n := range trees {
			key := name{n.Module, n.Name, strings.Join(n.Keys, " "), n.Kind}
			def, ok := defs[key]
			if !ok {
				def, s.Defs = len(s.Defs), append(s.Defs, n.Def)
				defs[key] = def
			}
			nodes[i] = storedNode{def, n.Type, n.Value, pack(n.Children), n.Extra}
		}
		return nodes
	}
	for _, sub := range s.Subscriptions {
		for _, source := range sub.Sources {
			s.Data = append(s.Data, sourceData{pack(source.held), pack(source.round), source.lingers})
		}
	}
	return json.Marshal(s)
}

var errDamaged = errors.New("it is damaged")

func (s *snapshot) unpack(nodes []storedNode) (push.Trees, error) {
	if len(nodes) == 0 {
		return nil, nil
	}
	trees := make(push.Trees, len(nodes))
	for i, n := range nodes {
		if n.Def < 0 || n.Def >= len(s.Defs) || s.Defs[n.Def] == nil || len(n.Children) < len(s.Defs[n.Def].Keys) {
			return nil, errDamaged
		}
		children, err := s.unpack(n.Children)
		if err != nil {
			return nil, err
		}
		trees[i] = snmodel.Node{Def: s.Defs[n.Def], Type: n.Type, Value: n.Value, Children: children, Extra: n.Extra}
	}
	return trees, nil
}

func unmarshalDevice(o origin, data []byte) (*device, error) {
	var s snapshot
	if err := json.Unmarshal(data, &s); err != nil {
		return nil, err
	}
	if slices.Contains(s.Subscriptions, nil) {
		return nil, errDamaged
	}
	d := newDevice(o)
	d.sequence, d.timestamp, d.keys, d.subscriptions = s.Sequence, s.Timestamp, s.Keys, s.Subscriptions
	for _, source := range d.sources {
		if source == nil || len(s.Data) == 0 {
			return nil, errDamaged
		}
		held, heldErr := s.unpack(s.Data[0].Held)
		round, roundErr := s.unpack(s.Data[0].Round)
		if err := errors.Join(heldErr, roundErr); err != nil {
			return nil, err
		}
		source.held, source.round, source.lingers, s.Data = held, round, s.Data[0].Lingers, s.Data[1:]
	}
	return d, nil
}

// load restores the devices of a log, and returns the place to go on from. A snapshot that cannot
// be read costs its device's state, not the start.
func (m *Mirror) load(ctx context.Context, log string) (*tail, error) {
	var saved checkpoint
	data, err := m.shelf.Get(ctx, log)
	if err == nil && data != nil {
		err = json.Unmarshal(data, &saved)
	}
	if err != nil {
		m.log.Warn("the saved YANG-Push state cannot be read; it is filled from the end of the log", "log", log, "error", err)
		saved = checkpoint{}
	}
	follower, err := m.engine.Follow(ctx, log, saved.Sequence, backlog)
	if err == nil && saved.Sequence > 0 && (saved.Version != formatVersion || !saved.Created.Equal(follower.Created()) || saved.Sequence > follower.End()) {
		saved = checkpoint{}
		follower, err = m.engine.Follow(ctx, log, 0, backlog)
	}
	if err != nil {
		return nil, fmt.Errorf("following the log %q for YANG-Push state: %w", log, err)
	}
	for _, names := range saved.Devices {
		o := origin{log, names[0], names[1]}
		var d *device
		data, err := m.shelf.Get(ctx, o.key())
		if err == nil && data != nil {
			d, err = unmarshalDevice(o, data)
		}
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case err != nil:
			m.peerLog.Warn("the saved YANG-Push state of a device cannot be read", "device", o.Device, "error", err)
		case d != nil:
			m.work.Lock()
			if m.devices[o] == nil {
				m.devices[o] = d
				m.publish(d, nil)
				delete(m.unsaved, o)
				m.shrink()
			}
			m.work.Unlock()
		}
	}
	return &tail{Follower: follower, passed: follower.Passed(), saved: saved}, nil
}

// keepSaving saves the state now and then. Each gateway of a cluster derives the same state from the
// logs, so one saves it for all.
func (m *Mirror) keepSaving(ctx context.Context, lease gateway.Lease) {
	m.mu.Lock()
	tails := slices.Collect(maps.Values(m.tails))
	m.mu.Unlock()
	for _, t := range tails { // a snapshot must not be older than the checkpoint of the owner before
		for lease.Token != 0 && !m.catchUp(ctx, t) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(upkeepInterval):
			}
		}
	}
	m.saveLast.Store(new(func() error { return m.save(context.WithoutCancel(ctx)) }))
	ticker := time.NewTicker(saveInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			if m.background.Err() == nil {
				m.saveLast.Store(nil)
			}
			return
		case <-ticker.C:
		}
		if err := m.save(ctx); err != nil && ctx.Err() == nil {
			m.peerLog.Error("the upkeep of the YANG-Push state failed", "error", err)
		}
	}
}

// forgetRemoved leaves it to the gateway that saves to remove the snapshots of devices that are gone.
func (m *Mirror) forgetRemoved() {
	m.work.Lock()
	defer m.work.Unlock()
	maps.DeleteFunc(m.unsaved, func(o origin, _ bool) bool { return m.devices[o] == nil })
}

// save stores the devices that have changed, and then each log's checkpoint. One goroutine at a
// time may call it.
func (m *Mirror) save(ctx context.Context) error {
	m.work.Lock()
	m.mu.Lock()
	tails, checkpoints := maps.Clone(m.tails), map[string]*checkpoint{}
	for log, t := range tails {
		checkpoints[log] = &checkpoint{Version: formatVersion, Created: t.Created(), Sequence: t.passed}
	}
	m.mu.Unlock()
	for o := range m.devices {
		if c := checkpoints[o.Log]; c != nil {
			c.Devices = append(c.Devices, [2]string{o.Stream, o.Device})
		}
	}
	unsaved := m.unsaved
	m.unsaved = map[origin]bool{}
	m.work.Unlock()

	var failure error
	changed := map[string]bool{}
	for o := range unsaved {
		if changed[o.Log] = true; failure == nil {
			failure = m.saveDevice(ctx, o)
		}
	}
	for log, t := range tails {
		if c := checkpoints[log]; failure == nil && (changed[log] || c.Sequence != t.saved.Sequence) {
			var data []byte
			if data, failure = json.Marshal(c); failure == nil {
				failure = m.shelf.Put(ctx, log, data)
			}
			if failure == nil {
				t.saved = *c
			}
		}
	}
	if failure == nil {
		return nil
	}
	m.work.Lock()
	defer m.work.Unlock()
	maps.Copy(m.unsaved, unsaved)
	return fmt.Errorf("saving the YANG-Push state: %w", failure)
}

func (m *Mirror) saveDevice(ctx context.Context, o origin) (err error) {
	var frozen *snapshot
	m.work.Lock()
	if d := m.devices[o]; d != nil {
		frozen = d.freeze()
	}
	m.work.Unlock()
	var data []byte
	if frozen != nil {
		if data, err = frozen.marshal(); err != nil {
			return err
		}
	}
	return m.shelf.Put(ctx, o.key(), data)
}
