package snmodel

import (
	"slices"
	"time"
)

// Operational is the identity, in ietf-datastores, of the datastore that can be subscribed to.
const Operational = "operational"

// Centiseconds is the unit of YANG-Push's periods.
type Centiseconds uint32

// Duration converts the period.
func (c Centiseconds) Duration() time.Duration { return time.Duration(c) * 10 * time.Millisecond }

// ChangeType is a kind of change to a datastore's node (RFC 8641 section 3.3).
type ChangeType string

// The types of change.
const (
	ChangeCreate  ChangeType = "create"
	ChangeDelete  ChangeType = "delete"
	ChangeInsert  ChangeType = "insert"
	ChangeMove    ChangeType = "move"
	ChangeReplace ChangeType = "replace"
)

// Push is the terms that RFC 8641 adds for a datastore subscription. Nobody changes one that is in use.
type Push struct {
	// Datastore is an identity of ietf-datastores, without its module. It defaults to [Operational].
	Datastore string
	// OnChange chooses the trigger. Period and AnchorTime are for a periodic subscription, and the
	// rest for an on-change one.
	OnChange        bool
	Period          Centiseconds
	AnchorTime      time.Time
	DampeningPeriod Centiseconds
	// NoSyncOnStart stands for sync-on-start being false.
	NoSyncOnStart   bool
	ExcludedChanges []ChangeType
}

// Equal reports whether the terms are the same. Either may be nil.
func (p *Push) Equal(o *Push) bool {
	return p == o || p != nil && o != nil && p.Datastore == o.Datastore && p.OnChange == o.OnChange &&
		p.Period == o.Period && p.AnchorTime.Equal(o.AnchorTime) && p.DampeningPeriod == o.DampeningPeriod &&
		p.NoSyncOnStart == o.NoSyncOnStart && slices.Equal(p.ExcludedChanges, o.ExcludedChanges)
}

// Nodes returns the leaf datastore, and the container periodic or on-change, of ietf-yang-push.
func (p *Push) Nodes() []Node {
	yp := YangPush
	trigger := yp.Container("periodic", yp.Leaf("period", Uint32, decimal(p.Period)))
	if !p.AnchorTime.IsZero() {
		trigger.Children = append(trigger.Children, yp.Leaf("anchor-time", String, FormatTime(p.AnchorTime)))
	}
	if p.OnChange {
		trigger = yp.Container("on-change", yp.Leaf("dampening-period", Uint32, decimal(p.DampeningPeriod)))
		if p.NoSyncOnStart {
			trigger.Children = append(trigger.Children, yp.Leaf("sync-on-start", Boolean, "false"))
		}
		excluded := &Def{Module: yp, Name: "excluded-change", Kind: LeafList}
		for _, c := range p.ExcludedChanges {
			trigger.Children = append(trigger.Children, Node{Def: excluded, Type: Enumeration, Value: string(c)})
		}
	}
	return []Node{yp.IdentityLeaf("datastore", Datastores, p.Datastore), trigger}
}
