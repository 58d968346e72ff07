package state

import (
	"slices"
	"strconv"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/state/internal/model"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

var encodings = map[snmodel.Encoding]model.E_Encoding{
	snmodel.EncodeJSON: model.Encoding_encode_json,
	snmodel.EncodeXML:  model.Encoding_encode_xml,
	snmodel.EncodeCBOR: model.Encoding_encode_cbor,
	snmodel.EncodeGNMI: model.Encoding_encode_gnmi,
}

func subscribedTop(name string) *schema.Node {
	return builtin().Top(snmodel.SubscribedNotifications.Name, name)
}

func (r *reader) streams() snmodel.Node {
	streams := &model.Streams{Stream: map[string]*model.Streams_Stream{}}
	for _, s := range r.engine.Streams() {
		if r.rights.MayReadStream(s.Name) {
			streams.Stream[s.Name] = &model.Streams_Stream{
				Name: new(s.Name), Description: optional(s.Description), ReplaySupport: true,
				ReplayLogCreationTime: optionalTime(s.ReplayLogCreationTime), ReplayLogAgedTime: optionalTime(s.ReplayLogAgedTime),
				FirstSequence: new(s.FirstSequence), LastSequence: new(s.LastSequence),
			}
		}
	}
	return r.tree.node(subscribedTop(Streams), streams)
}

func (r *reader) filters() snmodel.Node {
	filters := &model.Filters{StreamFilter: map[string]*model.Filters_StreamFilter{}}
	for _, f := range r.engine.Filters() {
		entry := &model.Filters_StreamFilter{Name: new(f.Name)}
		entry.StreamXpathFilter, entry.StreamSubtreeFilter = r.filter(f.Filter, f.Spec)
		filters.StreamFilter[f.Name] = entry
	}
	return r.tree.node(subscribedTop(Filters), filters)
}

// subscriptions converts one entry at a time, so that the structs of all are never in memory at once.
func (r *reader) subscriptions() snmodel.Node {
	def := subscribedTop(Subscriptions)
	list := def.Child(def.Module.Name, "subscription")
	top := snmodel.Node{Def: def.Def}
	keyOnly := snmodel.Node{Def: list.Def, Children: []snmodel.Node{def.Module.Leaf("id", snmodel.Uint32, "")}}
	for _, s := range r.engine.Subscriptions() {
		if !r.rights.MayReadStream(s.Terms.Stream) || s.Terms.Device != "" && !r.rights.MayReadDevice(s.Terms.Device) {
			continue
		}
		if !slices.ContainsFunc(s.Receivers, func(to gateway.ReceiverStatus) bool { return to.Owner == r.user }) {
			keyOnly.Children[0].Value = strconv.FormatUint(uint64(s.ID), 10)
			if !r.rights.MayReadPrivate(&top, &keyOnly) {
				continue
			}
		}
		top.Children = append(top.Children, r.tree.node(list, r.subscription(&s)))
	}
	return top
}

func (r *reader) subscription(s *gateway.SubscriptionStatus) *model.Subscriptions_Subscription {
	t := &s.Terms
	receivers := map[string]*model.Subscriptions_Subscription_Receivers_Receiver{}
	entry := &model.Subscriptions_Subscription{
		Id: &s.ID, Stream: &t.Stream, Device: optional(t.Device), StreamFilterName: optional(t.FilterName),
		ReplayStartTime: optionalTime(t.ReplayStartTime), AfterSequence: t.AfterSequence, StopTime: optionalTime(t.StopTime),
		Dscp: optional(t.DSCP), Weighting: optional(t.Weighting), Dependency: optional(t.Dependency),
		Encoding:  encodings[t.Encoding],
		Receivers: &model.Subscriptions_Subscription_Receivers{Receiver: receivers},
	}
	if t.FilterName == "" {
		entry.StreamXpathFilter, entry.StreamSubtreeFilter = r.filter(s.Filter, t.Filter)
	}
	for i := range s.Receivers {
		to := &s.Receivers[i]
		state := model.Subscriptions_Subscription_Receivers_Receiver_State_active
		if to.Suspended {
			state = model.Subscriptions_Subscription_Receivers_Receiver_State_suspended
		}
		receivers[to.Name] = &model.Subscriptions_Subscription_Receivers_Receiver{
			Name: &to.Name, State: state, SentEventRecords: &to.Sent, ExcludedEventRecords: &to.Excluded,
			Owner: optional(to.Owner), Sequence: &to.Sequence, Lag: &to.Lag,
		}
	}
	return entry
}

// filter returns the two leaves of the choice filter-spec, at most one of them set. A string can
// hold neither prefix bindings nor a tree, so the converter is told which node it stands for.
func (r *reader) filter(f *filter.Filter, spec snmodel.FilterSpec) (xpath, subtree *string) {
	if f == nil {
		return nil, nil
	}
	if r.sets == nil {
		r.filterTexts, r.tree.filters = map[*filter.Filter]*string{}, map[*string]snmodel.Node{}
		r.sets = []*schema.Set{r.engine.Schema("")}
		for _, device := range r.devices() {
			if set := r.engine.Schema(device); !slices.Contains(r.sets, set) {
				r.sets = append(r.sets, set)
			}
		}
	}
	text := r.filterTexts[f]
	if text == nil {
		text = new(spec.XPath + spec.Subtree)
		r.filterTexts[f], r.tree.filters[text] = text, f.Node(r.sets...)
	}
	if spec.XPath != "" {
		return text, nil
	}
	return nil, text
}

// optional returns nil for the zero value.
func optional[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return new(value)
}

func optionalTime(t time.Time) *string {
	if t.IsZero() {
		return nil
	}
	return new(snmodel.FormatTime(t))
}
