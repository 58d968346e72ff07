package gateway

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

// namedFilter is an entry of /filters. It is replaced, never changed.
type namedFilter struct {
	spec     snmodel.FilterSpec
	filter   *filter.Filter
	fromFile bool
}

// storedFilter is how a filter made through the API is kept.
type storedFilter struct {
	XPath    string      `json:"xpath,omitempty"`
	Prefixes [][2]string `json:"prefixes,omitempty"` // name and namespace
	Subtree  string      `json:"subtree,omitempty"`
}

func storeFilter(spec snmodel.FilterSpec) storedFilter {
	s := storedFilter{XPath: spec.XPath, Subtree: spec.Subtree}
	for _, p := range spec.Prefixes {
		s.Prefixes = append(s.Prefixes, [2]string{p.Name, p.Namespace})
	}
	return s
}

func (s storedFilter) spec() snmodel.FilterSpec {
	spec := snmodel.FilterSpec{XPath: s.XPath, Subtree: s.Subtree}
	for _, p := range s.Prefixes {
		spec.Prefixes = append(spec.Prefixes, snmodel.Prefix{Name: p[0], Namespace: p[1]})
	}
	return spec
}

// compileNamed keeps the compiled filter of old if the text is the same, which is how subscriptions
// know that it has not been edited.
func compileNamed(name string, spec snmodel.FilterSpec, limits Limits, old *namedFilter) (*namedFilter, error) {
	if err := snmodel.CheckName(name); err != nil {
		return nil, snmodel.InvalidValue.Errorf("filter: %v", err)
	}
	if spec.IsZero() {
		return nil, snmodel.InvalidValue.Errorf("the filter %q needs an XPath expression or a subtree", name)
	}
	if old != nil && old.spec.XPath == spec.XPath && old.spec.Subtree == spec.Subtree && slices.Equal(old.spec.Prefixes, spec.Prefixes) {
		return &namedFilter{spec: spec, filter: old.filter}, nil
	}
	f, err := filter.Compile(spec, limits.Filter)
	return &namedFilter{spec: spec, filter: f}, err
}

// loadFilters returns the filters of the file and of the store. The file wins where both have a name.
func (e *Engine) loadFilters(ctx context.Context, file map[string]snmodel.FilterSpec, limits Limits, old map[string]*namedFilter) (map[string]*namedFilter, error) {
	stored, err := e.storedFilters.All(ctx)
	if err != nil {
		return nil, err
	}
	filters := map[string]*namedFilter{}
	for _, name := range slices.Sorted(maps.Keys(file)) {
		if filters[name], err = compileNamed(name, file[name], limits, old[name]); err != nil {
			return nil, fmt.Errorf("filter %q: %w", name, err)
		}
		filters[name].fromFile = true
	}
	for name, s := range stored {
		if filters[name] != nil {
			e.log.Warn("a filter of the config file hides one that was made through the API", "filter", name)
		} else if f, err := compileNamed(name, s.spec(), limits, old[name]); err != nil {
			e.log.Warn("a stored filter cannot be used under the present limits", "filter", name, "error", err)
		} else {
			filters[name] = f
		}
	}
	return filters, nil
}

func mayAccessFilter(rights *access.Rights, op access.Operation, name string) bool {
	sn := snmodel.SubscribedNotifications
	top := sn.Container("filters", snmodel.Node{
		Def:      &snmodel.Def{Module: sn, Name: "stream-filter", Kind: snmodel.List, Keys: []string{"name"}},
		Children: []snmodel.Node{sn.Leaf("name", snmodel.String, name)},
	})
	return rights.MayAccessData(op, &top, &top.Children[0])
}

func (s *setup) filter(name string, rights *access.Rights) (*namedFilter, error) {
	if f := s.filters[name]; f != nil && mayAccessFilter(rights, access.Read, name) {
		return f, nil
	}
	return nil, snmodel.FilterUnavailable.Errorf("there is no filter %.64q, or you may not read it", name)
}

// SetFilter creates or replaces a named filter, and stores it. If its text changes, the
// subscriptions that use it get subscription-modified.
func (e *Engine) SetFilter(ctx context.Context, user, name string, spec snmodel.FilterSpec) error {
	return e.editFilters(user, name, access.Update, func(filters map[string]*namedFilter, limits Limits) error {
		old := filters[name]
		if old == nil && countStored(filters) >= limits.NamedFilters {
			return snmodel.InsufficientResources.Errorf("the gateway has reached its limit of %d named filters", limits.NamedFilters)
		}
		var err error
		if filters[name], err = compileNamed(name, spec, limits, old); err != nil {
			return err
		}
		return storeFailure(e.storedFilters.Put(ctx, name, storeFilter(spec)))
	})
}

// DeleteFilter removes a named filter. The subscriptions that use it are terminated with
// filter-unavailable.
func (e *Engine) DeleteFilter(ctx context.Context, user, name string) error {
	return e.editFilters(user, name, access.Delete, func(filters map[string]*namedFilter, _ Limits) error {
		if filters[name] == nil {
			return snmodel.FilterUnavailable.Errorf("there is no filter %.64q", name)
		}
		delete(filters, name)
		return storeFailure(e.storedFilters.Delete(ctx, name))
	})
}

// editFilters lets edit change a copy of the filters, and puts that in force.
func (e *Engine) editFilters(user, name string, op access.Operation, edit func(map[string]*namedFilter, Limits) error) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	next := *e.setup.Load()
	old := next.filters[name]
	if op == access.Update && old == nil {
		op = access.Create
	}
	switch {
	case e.draining:
		return ErrClosed
	case !mayAccessFilter(next.access.For(user), op, name):
		return snmodel.AccessDenied.Errorf("you may not change the filter %.64q", name)
	case old != nil && old.fromFile:
		return snmodel.InUse.Errorf("the filter %q comes from the config file; change it there", name)
	}
	next.filters = maps.Clone(next.filters)
	if err := edit(next.filters, next.limits); err != nil {
		return err
	}
	e.apply(&next)
	return nil
}

func countStored(filters map[string]*namedFilter) (n int) {
	for _, f := range filters {
		if !f.fromFile {
			n++
		}
	}
	return n
}

func storeFailure(err error) error {
	if err != nil {
		return snmodel.OperationFailed.Errorf("%v", err)
	}
	return nil
}
