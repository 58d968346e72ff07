package push

import (
	"errors"
	"slices"

	"github.com/yangbridge/yangbridge/snmodel"
)

// maxCost bounds the nodes that one patch goes through, so that it cannot keep other devices
// waiting for long.
const maxCost = 16 << 20

var errTooCostly = errors.New("a patch has too many scattered edits for lists of their length; shorten the dampening period")

// Patch returns the trees after edits. As RFC 8641 section 3.5.2 asks, it is no fault to create what
// is there, or to delete what is not. With an error, only some of the edits have been applied.
func Patch(trees Trees, edits []Edit) (Trees, error) {
	var p patcher
	list := make([]*Edit, len(edits))
	for i := range edits {
		list[i] = &edits[i]
	}
	if trees = p.patch(trees, list, 0, true); p.stopped {
		return trees, errTooCostly
	}
	return trees, nil
}

// Removals returns edits that remove what the given ones remove or replace, and write nothing.
func Removals(edits []Edit) (removals []Edit) {
	for i := range edits {
		if edits[i].Clears() {
			removals = append(removals, Edit{operation: "remove", steps: edits[i].steps})
		}
	}
	return removals
}

// patcher applies edits that follow each other through the same nodes together, so that a long list
// is searched and copied once for them all.
type patcher struct {
	cost    int
	stopped bool
}

// leading returns the first edits for which a condition holds.
func leading(edits []*Edit, holds func(*Edit) bool) []*Edit {
	if i := slices.IndexFunc(edits, func(e *Edit) bool { return !holds(e) }); i >= 0 {
		return edits[:i]
	}
	return edits
}

func (s *step) isLike(other *step) bool {
	return s.Name == other.Name && s.Module.Name == other.Module.Name && s.entry == other.entry && slices.Equal(s.Keys, other.Keys)
}

func (s *step) isKeyed() bool { return s.entry && len(s.Keys) > 0 }

// patch applies edits to the nodes at a depth. With sort, it sorts those of a list by their entries.
func (p *patcher) patch(siblings Trees, edits []*Edit, depth int, sort bool) Trees {
	for len(edits) > 0 {
		if p.cost += len(siblings); p.cost > maxCost {
			p.stopped = true
			break
		}
		var done int
		if len(edits[0].steps) > depth && len(edits) > 1 {
			if edits[0].steps[depth].isKeyed() && sort {
				siblings, done = p.patchEntries(siblings, edits, depth)
			} else {
				siblings, done = p.patchBelow(siblings, edits, depth)
			}
		}
		if done == 0 {
			siblings, done = edits[0].applyAt(siblings, depth, &p.cost), 1
		}
		edits = edits[done:]
	}
	return siblings
}

// patchBelow applies the first edits whose targets lie below one node that is there, and returns how many.
func (p *patcher) patchBelow(siblings Trees, edits []*Edit, depth int) (Trees, int) {
	s := &edits[0].steps[depth]
	from, to := s.find(siblings)
	if to != from+1 || siblings[from].Type != snmodel.NoValue || s.entry && !s.isKeyed() {
		return siblings, 0
	}
	n := siblings[from]
	edits = leading(edits, func(e *Edit) bool {
		return len(e.steps) > depth+1 && s.isLike(&e.steps[depth]) && e.steps[depth].matches(&n) && !slices.Contains(n.Keys, e.steps[depth+1].Name)
	})
	if len(edits) == 0 {
		return siblings, 0
	}
	n.Children = p.patch(n.Children, edits, depth+1, true)
	return slices.Concat(siblings[:from], Trees{n}, siblings[to:]), len(edits)
}

// patchEntries applies the first edits that go to or into entries of one list, and do not concern
// their order. It returns how many.
func (p *patcher) patchEntries(siblings Trees, edits []*Edit, depth int) (Trees, int) {
	s := &edits[0].steps[depth]
	from, to := span(siblings, s.Def)
	if slices.ContainsFunc(siblings[from:to], func(n snmodel.Node) bool { return !slices.Equal(n.Keys, s.Keys) }) {
		return siblings, 0
	}
	edits = leading(edits, func(e *Edit) bool {
		return len(e.steps) > depth && s.isLike(&e.steps[depth]) && (len(e.steps) > depth+1 || e.operation != "insert" && e.operation != "move")
	})
	if len(edits) == 0 {
		return siblings, 0
	}
	byKey := map[string][]*Edit{}
	for _, e := range edits {
		key := keyText(&e.steps[depth].Node)
		byKey[key] = append(byKey[key], e)
	}
	patched := append(make(Trees, 0, len(siblings)), siblings[:from]...)
	add := func(key string, entry Trees) {
		patched = append(patched, p.patch(entry, byKey[key], depth, false)...)
		delete(byKey, key)
	}
	for i := from; i < to; i++ {
		add(keyText(&siblings[i]), siblings[i:i+1])
	}
	for _, e := range edits {
		add(keyText(&e.steps[depth].Node), nil)
	}
	return append(patched, siblings[to:]...), len(edits)
}

// mergeCost estimates the nodes that joining a value to others goes through.
func mergeCost(held, value Trees) int {
	cost := len(held)
	if cost == 0 {
		return 0
	}
	f := finderOf(held)
	for _, it := range items(value) {
		if old := f.find(it.id); old != nil && it.id.branch {
			cost += mergeCost(old.children(), it.children())
		}
	}
	return cost
}
