package filter

import (
	"slices"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter/internal/subtree"
	"github.com/yangbridge/yangbridge/snmodel/filter/internal/xpath"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

var datastoreRoot = &snmodel.Def{Kind: snmodel.Container}

// Select returns what the filter selects from the top-level nodes of a datastore, with the ancestors
// and their keys (RFC 6241 sections 6 and 8.9). The result may share nodes with trees. The nil Filter
// selects everything, and the set may be nil.
//
// The error is [ErrBudget] or, whatever the data, a [*snmodel.Error] with the reason
// [snmodel.FilterUnsupported] for an expression that gives no node-set.
func (f *Filter) Select(trees []snmodel.Node, set *schema.Set) ([]snmodel.Node, error) {
	root := &snmodel.Node{Def: datastoreRoot, Children: trees}
	switch {
	case f == nil:
		return trees, nil
	case f.xpath == nil:
		return f.subtree.Select(root, set, f.budget)
	case f.xpath.Root.Type != xpath.NodeSet:
		err := snmodel.FilterUnsupported.Errorf("the expression gives a %s, which selects no data", f.xpath.Root.Type)
		err.FilterHint = "write a path, with any condition in a predicate: /module:list[leaf='value']"
		return nil, err
	default:
		return f.xpath.Select(root, set, f.budget)
	}
}

// MayUse reports whether top-level nodes of that name, in any module, can make a difference to
// [Filter.Select]. If not, they need not be read.
func (f *Filter) MayUse(top string) bool {
	switch {
	case f == nil:
		return true
	case f.xpath == nil:
		for _, e := range f.subtree.Tops {
			if e.Name == top {
				return true
			}
		}
		return false
	default:
		tops, known := f.xpath.Tops()
		return !known || slices.Contains(tops, top)
	}
}

// EndsIn reports whether each path of the filter ends in one of the names, so that [Filter.Select]
// gives nothing from data that has no such nodes.
func (f *Filter) EndsIn(names ...string) bool {
	switch {
	case f == nil:
		return false
	case f.xpath == nil:
		return elementsEndIn(f.subtree.Tops, names)
	default:
		return f.xpath.Root.EndsIn(names)
	}
}

func elementsEndIn(elements []*subtree.Element, names []string) bool {
	return len(elements) > 0 && !slices.ContainsFunc(elements, func(e *subtree.Element) bool {
		return !slices.Contains(names, e.Name) && !elementsEndIn(e.Children, names)
	})
}
