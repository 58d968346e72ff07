package push

import (
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
)

// matches reports whether a node with the step's name is the one that it means. Keys with no names
// are taken to be the first leaves.
func (s *step) matches(n *snmodel.Node) bool {
	switch {
	case !s.entry:
		return true
	case n.Type != snmodel.NoValue:
		return n.Value == lead(&s.Node)
	case s.Type != snmodel.NoValue || len(n.Children) < len(s.Children):
		return false
	}
	for i := range s.Children {
		leaf := &n.Children[i]
		if len(s.Keys) > 0 {
			leaf = n.Child(s.Keys[i])
		}
		if leaf == nil || leaf.Value != s.Children[i].Value {
			return false
		}
	}
	return true
}

// find returns the nodes among siblings that the step means. If there are none, from and to are
// where they belong.
func (s *step) find(siblings Trees) (from, to int) {
	from, to = span(siblings, s.Def)
	if !s.entry {
		return from, to
	}
	for i := from; i < to; i++ {
		if s.matches(&siblings[i]) {
			return i, i + 1
		}
	}
	return to, to
}

func (e *Edit) removes() bool { return e.operation == "delete" || e.operation == "remove" }

// applyAt applies the edit to the nodes at a depth, and adds those that it goes through to cost.
func (e *Edit) applyAt(siblings Trees, depth int, cost *int) Trees {
	switch {
	case len(e.steps) > 0:
		return e.apply(siblings, e.steps[depth:], cost)
	case e.operation == "merge", e.operation == "move":
		return merge(siblings, e.value, cost)
	}
	return e.value
}

func merge(held, value Trees, cost *int) Trees {
	const dearer = 8 // than to copy a node
	*cost += dearer * mergeCost(held, value)
	return Join(held, value, merging)
}

func (e *Edit) apply(siblings Trees, steps []step, cost *int) Trees {
	*cost += len(siblings)
	s := &steps[0]
	from, to := s.find(siblings)
	old := siblings[from:to]
	if len(old) == 0 && (e.removes() || e.operation == "move") {
		return siblings
	}
	var nodes Trees
	switch {
	case len(steps) > 1:
		n := s.Node
		if len(old) > 1 {
			return siblings // a list, of which the target names no entry
		} else if len(old) == 1 && old[0].Type == snmodel.NoValue {
			n = old[0]
		}
		if slices.Contains(n.Keys, steps[1].Name) && steps[1].Module.Name == n.Module.Name {
			nodes = Trees{n} // a key comes and goes with its entry
			break
		}
		n.Children = e.apply(n.Children, steps[1:], cost)
		nodes = Trees{n}
	case e.operation == "move":
		nodes = old
	case e.operation == "merge" && s.entry && len(old) == 1 && old[0].Type == snmodel.NoValue:
		n := old[0]
		n.Children = merge(n.Children, withoutUnnamedKeys(e.value[0].Children), cost)
		nodes = Trees{n}
	case e.operation == "merge" && !s.entry:
		nodes = merge(old, e.value, cost)
	default:
		nodes = e.value
	}
	edited := slices.Concat(siblings[:from], nodes, siblings[to:])
	if !s.entry {
		return edited
	}
	if first, end := span(edited, s.Def); slices.ContainsFunc(edited[first:end], hasNoKeys) {
		dropKeys(edited[first:end])
		if len(s.Keys) == 0 {
			s.evenOut(edited)
		}
	}
	if len(steps) == 1 && (e.operation == "insert" || e.operation == "move") {
		entry := edited[from]
		edited = slices.Delete(edited, from, from+1)
		if first, end := span(edited, s.Def); first < end {
			from = e.position(edited, first, end)
		}
		edited = slices.Insert(edited, from, entry)
	}
	return edited
}

// position returns where an entry goes among the others.
func (e *Edit) position(siblings Trees, first, end int) int {
	if e.where == "first" {
		return first
	}
	if e.point != nil && (e.where == "before" || e.where == "after") {
		if from, to := e.point.find(siblings[first:end]); e.where == "before" {
			return first + from
		} else if from < to {
			return first + to
		}
	}
	return end
}

func isUnnamedKey(n snmodel.Node) bool { return strings.HasPrefix(n.Name, unnamedKey) }

func withoutUnnamedKeys(children Trees) Trees {
	for len(children) > 0 && isUnnamedKey(children[0]) {
		children = children[1:]
	}
	return children
}

// evenOut makes entries of the step's namesakes, which XML with no schema shows as a container or a
// leaf while there is only one. Keys with no names get those of another entry's first leaves.
func (s *step) evenOut(siblings Trees) {
	from, to := span(siblings, s.Def)
	entries := siblings[from:to]
	model := slices.IndexFunc(entries, func(n snmodel.Node) bool {
		return len(n.Children) >= max(len(s.Children), 1) && !isUnnamedKey(n.Children[0])
	})
	for i := range entries {
		n := &entries[i]
		if n.Kind == snmodel.Container && s.Kind == snmodel.List || n.Kind == snmodel.Leaf && s.Kind == snmodel.LeafList {
			n.Def = s.Def
		}
		for k := 0; model >= 0 && k < min(len(s.Children), len(n.Children)) && isUnnamedKey(n.Children[k]); k++ {
			if like := entries[model].Children[k]; like.Kind == snmodel.Leaf && n.Child(like.Name) == nil {
				n.Children = slices.Clone(n.Children)
				n.Children[k].Def = like.Def
			}
		}
	}
}

// Path returns the nodes from the top down to the target. Each holds its keys, and no more.
func (e *Edit) Path() Trees {
	path := make(Trees, len(e.steps))
	for i, s := range e.steps {
		if path[i] = s.Node; len(s.Keys) == 0 && len(s.Children) > 0 {
			def := *s.Def
			for _, key := range s.Children {
				def.Keys = append(def.Keys, key.Name)
			}
			path[i].Def = &def
		}
	}
	return path
}

// Clears reports whether the edit removes what was at or below its target.
func (e *Edit) Clears() bool {
	return e.removes() || e.operation == "replace" && (len(e.value) == 0 || e.value[0].Type == snmodel.NoValue)
}

// Shown returns all that the edit tells of the data: its target, value and point, from the top down.
func (e *Edit) Shown() Trees {
	if len(e.steps) == 0 {
		return e.value
	}
	nodes := e.value
	if len(nodes) == 0 {
		nodes = Trees{e.steps[len(e.steps)-1].Node}
	}
	if e.point != nil {
		nodes = append(slices.Clip(nodes), e.point.Node)
	}
	for _, s := range slices.Backward(e.steps[:len(e.steps)-1]) {
		s.Children = slices.Concat(s.Children, nodes)
		nodes = Trees{s.Node}
	}
	return nodes
}
