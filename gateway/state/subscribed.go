package state

import (
	"slices"
	"time"

	"github.com/yangbridge/yangbridge/gateway/state/internal/model"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

func subscribedTop(name string) *schema.Node {
	return schema.Own().Top(snmodel.SubscribedNotifications.Name, name)
}

func (r *reader) streams() snmodel.Node {
	streams := &model.Streams{Stream: map[string]*model.Streams_Stream{}}
	for _, s := range r.Engine.Streams() {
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
	filters := &model.Filters{
		StreamFilter: map[string]*model.Filters_StreamFilter{}, SelectionFilter: map[string]*model.Filters_SelectionFilter{},
	}
	for _, f := range r.Engine.Filters() {
		entry := &model.Filters_StreamFilter{Name: new(f.Name)}
		entry.StreamXpathFilter, entry.StreamSubtreeFilter = r.filter(filterUse{f.Filter, false}, f.Spec)
		filters.StreamFilter[f.Name] = entry
	}
	for _, f := range r.Engine.SelectionFilters() {
		entry := &model.Filters_SelectionFilter{FilterId: new(f.Name)}
		entry.DatastoreXpathFilter, entry.DatastoreSubtreeFilter = r.filter(filterUse{f.Filter, true}, f.Spec)
		filters.SelectionFilter[f.Name] = entry
	}
	return r.tree.node(subscribedTop(Filters), filters)
}

// filterUse is a filter as a stream filter, or as a selection filter.
type filterUse struct {
	*filter.Filter
	selects bool
}

// filter returns the two leaves of the choice filter-spec, at most one of them set. A string can
// hold neither prefix bindings nor a tree, so the converter is told which node it stands for.
func (r *reader) filter(f filterUse, spec snmodel.FilterSpec) (xpath, subtree *string) {
	if f.Filter == nil {
		return nil, nil
	}
	if r.sets == nil {
		r.filterTexts, r.tree.filters = map[filterUse]*string{}, map[*string]snmodel.Node{}
		r.sets = []*schema.Set{r.Engine.Schema("")}
		for _, device := range r.devices() {
			if set := r.Engine.Schema(device); !slices.Contains(r.sets, set) {
				r.sets = append(r.sets, set)
			}
		}
	}
	text := r.filterTexts[f]
	if text == nil {
		text = new(spec.XPath + spec.Subtree)
		node := f.Node
		if f.selects {
			node = f.SelectionNode
		}
		r.filterTexts[f], r.tree.filters[text] = text, node(r.sets...)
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
