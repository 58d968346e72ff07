package push

import (
	"errors"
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

// Apply returns the trees after the edit. As RFC 8641 section 3.5.2 asks, it is no fault to create
// what is there, or to delete what is not.
func (e *Edit) Apply(trees Trees) Trees {
	switch {
	case len(e.steps) > 0:
		return e.apply(trees, e.steps)
	case e.operation == "merge", e.operation == "move":
		return Join(trees, e.value, merging)
	}
	return e.value
}

func (e *Edit) apply(siblings Trees, steps []step) Trees {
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
		if len(steps) == 2 && slices.Contains(n.Keys, steps[1].Name) && steps[1].Module.Name == n.Module.Name {
			nodes = Trees{n} // a key comes and goes with its entry
			break
		}
		n.Children = e.apply(n.Children, steps[1:])
		nodes = Trees{n}
	case e.operation == "move":
		nodes = old
	case e.operation == "merge" && s.entry && len(old) == 1 && old[0].Type == snmodel.NoValue:
		n := old[0]
		n.Children = Join(n.Children, withoutUnnamedKeys(e.value[0].Children), merging)
		nodes = Trees{n}
	case e.operation == "merge" && !s.entry:
		nodes = Join(old, e.value, merging)
	default:
		nodes = e.value
	}
	edited := slices.Concat(siblings[:from], nodes, siblings[to:])
	if !s.entry {
		return edited
	}
	if len(s.Keys) == 0 {
		s.evenOut(edited)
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

// Clear returns the trees without what the edit removes.
func (e *Edit) Clear(trees Trees) Trees {
	if !e.Clears() {
		return trees
	}
	return (&Edit{operation: "remove", steps: e.steps}).Apply(trees)
}

// Cost returns how many nodes Apply goes through on the way to the target.
func (e *Edit) Cost(trees Trees) (nodes int) {
	for i := range e.steps {
		nodes += len(trees)
		from, to := e.steps[i].find(trees)
		if from == to {
			return nodes
		}
		trees = trees[from].Children
	}
	return nodes + len(trees)
}

// MaxCost bounds the [Edit.Cost] of one patch, so that it cannot keep other devices waiting for long.
const MaxCost = 32 << 20

// ErrTooCostly means that a patch was cut short at [MaxCost].
var ErrTooCostly = errors.New("a patch has too many edits for a list of its length; shorten the dampening period")

// Written returns what edits have written, as far as it is still there after the last of them.
func Written(edits []Edit) (trees Trees, err error) {
	cost := 0
	for i := range edits {
		if cost += edits[i].Cost(trees); cost > MaxCost {
			return trees, ErrTooCostly
		}
		trees = edits[i].Apply(trees)
	}
	return trees, nil
}

// Shown returns all that the edit tells of the data: its target and its value, from the top down.
func (e *Edit) Shown() Trees {
	if len(e.steps) == 0 {
		return e.value
	}
	nodes := e.value
	if len(nodes) == 0 {
		nodes = Trees{e.steps[len(e.steps)-1].Node}
	}
	for _, s := range slices.Backward(e.steps[:len(e.steps)-1]) {
		s.Children = slices.Concat(s.Children, nodes)
		nodes = Trees{s.Node}
	}
	return nodes
}
