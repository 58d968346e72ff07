package gateway

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/yangbridge/yangbridge/gateway/internal/store"
)

// receiverKey names a receiver of a configured subscription.
type receiverKey struct {
	id   uint32
	name string
}

func (k receiverKey) String() string { return fmt.Sprintf("%d/%s", k.id, k.name) }

// position is how far a receiver has come. Its JSON names are part of the stored format.
type position struct {
	// Log and Created, in nanoseconds since 1970, tell the log from others.
	Log     string `json:"log"`
	Created int64  `json:"created"`
	// Sequence is the last record that the receiver has acknowledged or was not to be sent.
	Sequence uint64 `json:"sequence"`
	// Concluded is the stop-time, in nanoseconds since 1970, up to which it has all records.
	Concluded int64 `json:"concluded,omitempty"`
}

func (p position) isIn(l *eventLog) bool {
	return p.Log == l.name && p.Created == l.Bounds().Created.UnixNano()
}

// positions are those of the receivers that start, or start anew, with a setup.
type positions map[receiverKey]position

// boot is a log's end at the gateway's start.
type boot struct {
	time     time.Time
	sequence uint64
}

// prepare finds or stores a position for each receiver that is new in next or has another log, so
// that no crash can make it miss a record from now on. The caller holds Engine.mu for writing,
// and o.saving until the setup is in force.
func (o *outbound) prepare(ctx context.Context, old, next *setup) (positions, error) {
	for _, l := range next.logs {
		if _, ok := o.boots.Load(l); !ok {
			o.boots.Store(l, boot{time.Now().UTC(), l.Bounds().Next.Sequence - 1})
		}
	}
	found := positions{}
	for id, entry := range next.configured {
		l := next.logOf(&entry.Terms)
		if l == nil || entry.Push != nil {
			continue
		}
		for _, r := range entry.Receivers {
			key := receiverKey{id, r.Name}
			if o.positionOf(key).isIn(l) {
				continue
			}
			// A position that is left over from a deleted receiver must not serve a new one.
			created := o.isDeleted(key) || !entry.fromFile && old.stored != nil && !old.stored.hasReceiver(key)
			p, err := o.startingPosition(ctx, key, entry, l, created)
			if err != nil {
				return nil, err
			}
			found[key] = p
		}
	}
	return found, nil
}

func (c *storedConfiguration) hasReceiver(key receiverKey) bool {
	for _, r := range c.Subscriptions[key.id].Receivers {
		if r.Name == key.name {
			return true
		}
	}
	return false
}

func (o *outbound) startingPosition(ctx context.Context, key receiverKey, entry *configuredEntry, l *eventLog, created bool) (position, error) {
	bounds := l.Bounds()
	p := position{Log: l.name, Created: bounds.Created.UnixNano(), Sequence: bounds.Next.Sequence - 1}
	if entry.ConfiguredReplay {
		p.Sequence = o.bootOf(l).sequence
	}
	if !created {
		switch stored, err := o.table.Get(ctx, key.String()); {
		case errors.Is(err, store.ErrNotFound):
		case err != nil:
			return p, err
		case stored.isIn(l):
			return stored, nil
		case stored.Log == l.name: // the log has been made anew, so all in it is new to the receiver
			p.Sequence = 0
		}
	}
	return p, o.table.Put(ctx, key.String(), p)
}

func (o *outbound) bootOf(l *eventLog) boot {
	b, _ := o.boots.Load(l)
	return b.(boot)
}

func (o *outbound) positionOf(key receiverKey) position {
	o.mu.Lock()
	defer o.mu.Unlock()
	if r := o.receivers[key]; r != nil {
		return r.position
	}
	return position{}
}

func (o *outbound) isDeleted(key receiverKey) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Contains(o.deleted, key)
}

// save stores the positions that have moved, and removes those of deleted receivers.
func (o *outbound) save(ctx context.Context) (err error) {
	o.saving.Lock()
	defer o.saving.Unlock()
	moved := map[*receiver]position{}
	o.mu.Lock()
	for _, r := range o.receivers {
		if r.harvest(); r.position != r.saved {
			moved[r] = r.position
		}
	}
	deleted := o.deleted
	o.deleted = nil
	o.mu.Unlock()

	for _, key := range deleted {
		err = errors.Join(err, o.table.Delete(ctx, key.String()))
	}
	for r, p := range moved {
		if err := o.table.Put(ctx, r.key.String(), p); err != nil {
			return err
		}
		o.mu.Lock()
		r.saved = p
		o.mu.Unlock()
	}
	return err
}

// reload takes over what another gateway has stored of the positions of a connection's receivers.
func (c *connection) reload(ctx context.Context) error {
	for _, r := range c.members() {
		stored, err := c.outbound.table.Get(ctx, r.key.String())
		if errors.Is(err, store.ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		c.outbound.mu.Lock()
		if p := r.position; p.Log == stored.Log && p.Created == stored.Created && p.Sequence <= stored.Sequence && p == r.saved {
			r.position, r.saved = stored, stored
		}
		c.outbound.mu.Unlock()
	}
	return nil
}
