package config

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/datastore"
	"github.com/yangbridge/yangbridge/snmodel"
)

const maxDSCP = 63

func (r *resolver) subscriptions() {
	taken := map[uint64]key{}
	for i, s := range r.Subscriptions {
		k, before := key("subscriptions").index(i), len(r.mistakes)
		switch first, repeated := taken[s.ID]; {
		case s.ID > gateway.MaxConfiguredID:
			r.fail(k.child("id"), "ids this high are for dynamic subscriptions; give one from 1 to %d", gateway.MaxConfiguredID)
		case s.ID == 0:
			r.fail(k.child("id"), "every subscription needs an id from 1 to %d", gateway.MaxConfiguredID)
		case repeated:
			r.fail(k.child("id"), "%d is already the id of %s; give each its own", s.ID, first)
		default:
			taken[s.ID] = k
		}
		c := gateway.Configured{
			ID: uint32(s.ID), Terms: r.terms(k, &s), ConfiguredReplay: s.ConfiguredReplay, NoResume: s.Resume != nil && !*s.Resume,
			Origin: gateway.Origin{Interface: s.SourceInterface, VRF: s.SourceVRF},
		}
		if s.SourceAddress != "" {
			var err error
			if c.Origin.Address, err = netip.ParseAddr(s.SourceAddress); err != nil {
				r.fail(k.child("source-address"), "%.64q is no IP address; give one of this machine, without a port", s.SourceAddress)
			}
		}
		r.receivers(k, s.Receivers, &c)
		// The engine has the last word. What it would add to other mistakes only repeats them.
		if len(r.mistakes) == before && !r.origin.hasUnread(k) {
			blame(r, k, c, func(c gateway.Configured) error { return c.Check() }, configuredParts(k, &c))
		}
		r.plan.Settings.Subscriptions = append(r.plan.Settings.Subscriptions, c)
	}
	for i, s := range r.Subscriptions {
		switch k := key("subscriptions").index(i).child("dependency"); {
		case s.Dependency == 0:
		case s.Dependency == s.ID:
			r.warn(k, "it is the subscription's own id, so it has no effect")
		case taken[s.Dependency] == "":
			r.warn(k, "no subscription of the file has the id %d", s.Dependency)
		}
	}
}

func (r *resolver) terms(k key, s *Configured) snmodel.Terms {
	t := snmodel.Terms{
		Stream: s.Stream, Device: s.Device, FilterName: s.Filter, Purpose: s.Purpose, Push: r.push(k, &s.Push),
		Transport:  snmodel.Transport(strings.ToLower(s.Transport)),
		StopTime:   r.time(k.child("stop-time"), s.StopTime),
		DSCP:       uint8(r.count(k.child("dscp"), s.DSCP, maxDSCP)),
		Weighting:  uint8(r.count(k.child("weighting"), s.Weighting, math.MaxUint8)),
		Dependency: uint32(r.count(k.child("dependency"), s.Dependency, gateway.MaxConfiguredID)),
	}
	if s.Encoding != "" {
		t.Encoding = snmodel.Encoding(encodingPrefix + strings.TrimPrefix(strings.ToLower(s.Encoding), encodingPrefix))
	}
	if !t.StopTime.IsZero() && t.StopTime.Before(time.Now()) {
		r.warn(k.child("stop-time"), "it has passed, so the subscription is concluded")
	}
	if err := snmodel.CheckName(s.Device); s.Device != "" && err != nil {
		r.fail(k.child("device"), "%v", err)
	}
	section, named := "filters", r.Filters
	others, misfit := r.SelectionFilters, "is a selection filter, which needs period or on-change; for events, declare it under filters"
	if t.Push == nil {
		r.checkStream(k.child("stream"), s.Stream, "declare it under streams")
	} else {
		section, named = "selection-filters", r.SelectionFilters
		others, misfit = r.Filters, "is a filter for events; with period or on-change, declare it under selection-filters"
		const forEvents = "it is for events, and period and on-change are for a datastore; leave one out"
		r.failIf(s.Stream != "", k.child("stream"), forEvents)
		r.failIf(s.ConfiguredReplay, k.child("configured-replay"), forEvents)
	}
	switch inline := s.XPath != "" || s.Subtree != "" || len(s.Namespaces) > 0; {
	case inline && s.Filter != "":
		r.fail(k.child("filter"), "the subscription has a filter of its own too; keep one")
	case inline:
		t.Filter = r.filter(k, Filter{XPath: s.XPath, Subtree: s.Subtree, Namespaces: s.Namespaces})
	case s.Filter == "" || r.anyUnread(k, []string{"period", "on-change"}):
	case declares(named, s.Filter) || r.origin.isUnread(key(section)):
	case declares(others, s.Filter):
		r.fail(k.child("filter"), "%.64q %s", s.Filter, misfit)
	default:
		r.unknownFilter(k.child("filter"), s.Filter, section, named)
	}
	return t
}

func declares(filters []Filter, name string) bool {
	return slices.ContainsFunc(filters, func(f Filter) bool { return f.Name == name })
}

func (r *resolver) unknownFilter(k key, name, section string, declared []Filter) {
	var names []string
	for _, f := range declared {
		names = append(names, f.Name)
	}
	fix := "declare it under " + section + ", or write an expression as xpath"
	if near := nearest(name, names); near != "" {
		fix = fmt.Sprintf("did you mean %q?", near)
	}
	r.fail(k, "there is no filter %.64q; %s", name, fix)
}

var changeTypes = []snmodel.ChangeType{
	snmodel.ChangeCreate, snmodel.ChangeDelete, snmodel.ChangeInsert, snmodel.ChangeMove, snmodel.ChangeReplace,
}

// push returns nil for a subscription to events.
func (r *resolver) push(k key, p *Push) *snmodel.Push {
	if !r.anyUnread(k, []string{"period", "on-change"}) {
		const onChange = "it needs on-change: true beside it"
		r.failIf(p.Period != 0 && p.OnChange, k.child("on-change"), "the subscription has a period too; keep one")
		r.failIf(p.Datastore != "" && p.Period == 0 && !p.OnChange, k.child("datastore"), "it needs period or on-change beside it")
		r.failIf(p.AnchorTime != "" && p.Period == 0, k.child("anchor-time"), "it needs period beside it")
		r.failIf(p.Dampening != 0 && !p.OnChange, k.child("dampening"), onChange)
		r.failIf(p.SyncOnStart != nil && !p.OnChange, k.child("sync-on-start"), onChange)
		r.failIf(len(p.ExcludedChange) > 0 && !p.OnChange, k.child("excluded-change"), onChange)
	}
	if p.Period == 0 && !p.OnChange {
		return nil
	}
	name := strings.TrimPrefix(p.Datastore, snmodel.Datastores.Name+":")
	r.failIf(p.Datastore != "" && name != snmodel.Operational, k.child("datastore"), `only operational can be subscribed to; write "operational", or leave the key out`)
	push := &snmodel.Push{
		Datastore: snmodel.Operational, OnChange: p.OnChange, NoSyncOnStart: p.SyncOnStart != nil && !*p.SyncOnStart,
		Period:          r.centiseconds(k.child("period"), p.Period),
		AnchorTime:      r.time(k.child("anchor-time"), p.AnchorTime),
		DampeningPeriod: r.centiseconds(k.child("dampening"), time.Duration(p.Dampening)),
	}
	if least := minPeriod(r.plan.Datastore); push.Period != 0 && p.Period < least {
		r.fail(k.child("period"), "%s is too short; the least is %s, unless yang-push.min-period is lowered", formatDuration(p.Period), formatDuration(least))
	}
	for i, name := range p.ExcludedChange {
		change := snmodel.ChangeType(name)
		if !slices.Contains(changeTypes, change) {
			r.fail(k.child("excluded-change").index(i), "%.64q is not create, delete, insert, move or replace", name)
		} else if !slices.Contains(push.ExcludedChanges, change) {
			push.ExcludedChanges = append(push.ExcludedChanges, change)
		}
	}
	return push
}

// minPeriod returns the shortest period that a datastore serves, which it names in refusing a period of zero.
func minPeriod(options datastore.Options) time.Duration {
	err := datastore.New(nil, nil, options).Check(context.Background(), gateway.FeedTerms{})
	if refusal, ok := errors.AsType[*snmodel.Error](err); ok {
		return refusal.PeriodHint
	}
	return 0
}

func (r *resolver) centiseconds(k key, d time.Duration) snmodel.Centiseconds {
	unit := snmodel.Centiseconds(1).Duration()
	if d%unit != 0 || d/unit > math.MaxUint32 {
		r.fail(k, "YANG-Push counts in steps of 10ms, up to 497d, and cannot say %s", formatDuration(d))
		return 0
	}
	return snmodel.Centiseconds(d / unit)
}

func (r *resolver) time(k key, text string) time.Time {
	t, err := snmodel.ParseTime(text)
	if err != nil {
		r.failIf(text != "", k, fmt.Sprintf("%.64q is no time; write one such as 2026-01-05T10:00:00Z", text))
		return time.Time{}
	}
	return t
}

// part is one key's share of a value.
type part[T any] struct {
	key   key
	clear func(*T)
}

// blame reports what check finds wrong with v, which the entry at k describes. The mistake lands on
// the first part without which it is gone. It reports whether v is right.
func blame[T any](r *resolver, k key, v T, check func(T) error, parts []part[T]) bool {
	err := check(v)
	if err == nil {
		return true
	}
	for _, p := range parts {
		without := v
		p.clear(&without)
		if other := check(without); other == nil || other.Error() != err.Error() {
			k = p.key
			break
		}
	}
	if e, ok := errors.AsType[*snmodel.Error](err); ok {
		r.fail(k, "%s", e.Message)
	} else {
		r.fail(k, "%v", err)
	}
	return false
}

// configuredParts are those that only the engine can find fault with.
func configuredParts(k key, whole *gateway.Configured) []part[gateway.Configured] {
	parts := []part[gateway.Configured]{
		{k.child("purpose"), func(c *gateway.Configured) { c.Purpose = "" }},
		{k.child("dependency"), func(c *gateway.Configured) { c.Dependency = 0 }},
		{k.child("stop-time"), func(c *gateway.Configured) { c.StopTime = time.Time{} }},
	}
	if len(whole.Receivers) == 1 {
		return parts
	}
	for i := range slices.Backward(whole.Receivers) {
		parts = append(parts, part[gateway.Configured]{k.child("receivers").index(i), func(c *gateway.Configured) {
			c.Receivers = slices.Delete(slices.Clone(c.Receivers), i, i+1)
		}})
	}
	return parts
}
